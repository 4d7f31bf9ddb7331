import { MessageChannelMain, type UtilityProcess, type WebContents } from 'electron';
import { MessagingError } from '../../core/errors/messaging-error';
import { checkText } from '../../core/util/assertions';
import { reporter, type ErrorListener } from '../../core/util/error-listener';
import { handle, type Handle } from '../../core/util/handle';
import { warnOfUnknownOptions } from '../../core/util/options';
import type { Line, LineEvents } from '../port/multiplexer';
import { multiplexerOf } from '../port/pipes';
import { JOIN } from './names';
import { pages } from './pages';
import { TRUST_OPTIONS, trust, type ElectronPage, type TrustOptions } from './trust';

/**
 * Connects two windows, or a window and a utility process, by a direct port. Each takes its end
 * with `joinedPort(channel)`. The two are joined again after a reload, until either is gone.
 *
 * @example
 * ```ts
 * joinPorts('search', window.webContents, utilityProcess.fork('./indexer.js'));
 * ```
 */
export function joinPorts(
  channel: string,
  first: WebContents | UtilityProcess,
  second: WebContents | UtilityProcess,
  options: TrustOptions & { onError?: ErrorListener } = {},
): Handle {
  warnOfUnknownOptions('joinPorts', options, { ...TRUST_OPTIONS, onError: 1 });
  const name = JOIN + checkText('A channel', channel);
  const report = reporter(options.onError);
  const verdictOn = trust(options, report);
  // After a refusal, the join waits for that window's next page.
  const refused = new WeakSet<ElectronPage>();
  const refusalOf = (page: ElectronPage) => {
    const refusal = verdictOn(page);
    if (refusal) refused.add(page);
    return refusal;
  };
  let part: () => void;

  // Main keeps a line to each end. When one line closes, main closes the other to notify that end.
  function join(): void {
    const controller = new AbortController();
    const { signal } = controller;
    const lines: Line[] = [];
    part = () => {
      controller.abort();
      for (const line of lines) line.close(false);
    };
    const reach = async (end: WebContents | UtilityProcess) => {
      const events: LineEvents = {
        frame() {},
        closed(why, ending) {
          if (signal.aborted) return;
          part();
          if (ending?.refusal)
            report(new MessagingError(ending.refusal, `Cannot join "${channel}": ${why}`));
          if (!ending?.final) join();
        },
      };
      const line = await ('getURL' in end
        ? pages().dial(end, refusalOf, name, events, signal, refused)
        : multiplexerOf(end).dial(name, events, signal));
      if (lines.push(line) < 2) return;
      const { port1, port2 } = new MessageChannelMain();
      lines[0]!.hand(port1);
      lines[1]!.hand(port2);
    };
    for (const end of [first, second])
      reach(end).catch((error: unknown) => signal.aborted || report(error));
  }

  join();
  return handle(() => part());
}
