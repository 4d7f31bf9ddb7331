import { MessageBus, pattern } from '../../dist/node/core/bus/index.mjs';
import { payload } from '../support/measure.mjs';

const SYNCHRONOUS_RUN = 1000;

let sum = 0;
let expected = 0;
const SUBSCRIBERS = [
  ({ id }) => void (sum += id),
  ({ id }) => void (sum += 2 * id),
  ({ id }) => void (sum += 4 * id),
];

const checking = (times) => (_, n) => {
  if (sum !== (expected += 7 * times * (n % 1000))) throw new Error('A subscriber was missed.');
  sum = expected = 0;
};

const awaited = (publish) => ({ call: (n) => publish(payload(n % 1000)), check: checking(1) });

function synchronous(publish) {
  function call(n) {
    const data = payload(n % 1000);
    for (let step = 0; step < SYNCHRONOUS_RUN; step++) publish(data);
  }
  return { call, check: checking(SYNCHRONOUS_RUN), size: SYNCHRONOUS_RUN };
}

function newBus({ others = 0 }) {
  const bus = new MessageBus();
  for (const subscriber of SUBSCRIBERS) bus.subscribe('user.seen', subscriber);
  for (let n = 0; n < others; n++) {
    for (const selector of [`other.${n}`, pattern(`other${n}.*`)])
      bus.subscribe(selector, () => (sum = NaN));
  }
  return bus;
}

export default {
  'callpost, awaited': {
    connect(settings) {
      const bus = newBus(settings);
      return awaited((data) => bus.publishAsync('user.seen', data));
    },
  },
  emittery: {
    async connect() {
      const emitter = new (await import('emittery')).default();
      for (const subscriber of SUBSCRIBERS) emitter.on('user.seen', subscriber);
      return awaited((data) => emitter.emit('user.seen', data));
    },
  },
  callpost: {
    connect(settings) {
      const bus = newBus(settings);
      return synchronous((data) => bus.publish('user.seen', data));
    },
  },
  // Each topic is new, so nothing that the bus remembers can help.
  'callpost, new topics': {
    connect(settings) {
      const bus = newBus(settings);
      let topics = 0;
      for (const subscriber of SUBSCRIBERS) bus.subscribe(pattern('new.*'), subscriber);
      return synchronous((data) => bus.publish(`new.${topics++}`, data));
    },
  },
  eventemitter3: {
    async connect() {
      const emitter = new (await import('eventemitter3')).EventEmitter();
      for (const subscriber of SUBSCRIBERS) emitter.on('user.seen', subscriber);
      return synchronous((data) => emitter.emit('user.seen', data));
    },
  },
};
