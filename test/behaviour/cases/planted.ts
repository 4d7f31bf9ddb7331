// Each case plants a leak, and passes only if a check finds it. So every check is seen to work with
// every transport, in every runtime. `tries` shortens the wait of the check that is meant to fail.
import { Timer } from '../../../core/util/timer';
import { Echo } from '../service';

let kept, timer;

export const planted = {
  'finds a sent message that stays in a table': {
    failsWith: /^Leaked: the sent Echo$/,
    tries: { sent: 2 },
    async run({ sender }) {
      kept = new Map();
      sender.use({ submit: (request, next) => (kept.set(request.id, request), next(request)) });
      await sender.submit(new Echo());
    },
    tidy: () => kept.clear(),
  },

  'finds a sent message that a listener holds': {
    failsWith: /^Leaked: the sent Echo$/,
    tries: { sent: 2 },
    async run({ sender }) {
      kept = new AbortController();
      const message = new Echo();
      kept.signal.addEventListener('abort', () => message, { once: true });
      await sender.submit(message, { signal: kept.signal });
    },
    tidy: () => kept.abort(),
  },

  'finds a received call that stays in a list': {
    // By reference, the received message is the sent one, whose check comes first.
    needs: ['encodes'],
    failsWith: /^Leaked: the received Echo$/,
    tries: { received: 2 },
    async run({ sender, far }) {
      await far.leakRequests();
      await sender.submit(new Echo());
    },
  },

  'finds a timer that is left at the sender': {
    failsWith: /no timer is left/,
    // Where both ends share a process, the check of the far end finds it first.
    tries: { timers: 2, farTimers: 2 },
    run: () => void (timer = new Timer(60_000, () => {})),
    tidy: () => timer.stop(),
  },

  'finds a timer that is left at the receiver': {
    failsWith: /no timer is left/,
    tries: { farTimers: 2 },
    run: ({ far }) => far.leakTimer(),
  },
};
