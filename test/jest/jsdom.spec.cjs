// A user's tests, which Jest runs in its jsdom environment against the built package.
/* global expect, jest */
const {
  Configurator,
  Delay,
  MessagingError,
  RateLimit,
  Retry,
  Return,
  Timeout,
} = require('callpost');
const { eventReceiver, eventSender } = require('callpost');
const { MessageBus, connectBus, serveBus } = require('callpost/bus');
const { portReceiver, portSender } = require('callpost/port');
const { webSocketSender } = require('callpost/websocket');

class Echo {
  constructor(value) {
    this.value = value;
  }
}
class Hang {}
class Ticks {}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const handlers = Configurator.receiver()
  .message(Echo)
  .handle(({ value }) => value)
  .message(Hang)
  .handle(() => new Promise(() => {}))
  .message(Ticks)
  .handle(async function* () {
    for (const tick of [1, 2, 3]) yield sleep(20).then(() => tick);
  });

const VALUES = {
  date: new Date(0),
  map: new Map([[1n, new Set([/a/g])]]),
  url: new URL('https://a.example/'),
  bytes: new Uint8Array(5000).fill(7),
};

/** Two ends of a channel, as a test would mock a worker. */
function ports() {
  const [first, second] = [new EventTarget(), new EventTarget()];
  const postTo = (end) => (data) =>
    Promise.resolve().then(() => end.dispatchEvent(new MessageEvent('message', { data })));
  return [
    Object.assign(first, { postMessage: postTo(second) }),
    Object.assign(second, { postMessage: postTo(first) }),
  ];
}

const PAIRS = {
  'in process': () => [eventSender('app'), eventReceiver('app')],
  isolated: () => [eventSender('app', { isolate: true }), eventReceiver('app')],
  'over a port': () => ports().map((port, index) => (index ? portReceiver : portSender)(port)),
};

function readInto(list, items) {
  return (async () => {
    for await (const item of items) list.push(item);
    return list;
  })();
}

describe.each(Object.keys(PAIRS))('%s', (name) => {
  let sender, receiver;
  beforeEach(() => {
    [sender, receiver] = PAIRS[name]();
    receiver.configure(handlers);
  });
  afterEach(() => Promise.all([sender.close(), receiver.close({ timeout: 0 })]));

  test('values, long text, streams, mocks and cancels work on real timers', async () => {
    jest.useRealTimers();
    expect(await sender.submit(new Echo(VALUES))).toEqual(VALUES);
    expect(await sender.submit(new Echo('é'.repeat(6e6)))).toHaveLength(6e6);
    expect(await readInto([], sender.stream(new Ticks()))).toEqual([1, 2, 3]);
    const [aborted] = await sender.submit(new Echo([new DOMException('Stop', 'AbortError')]));
    expect([aborted.name, aborted.message]).toEqual(['AbortError', 'Stop']);
    const controller = new AbortController();
    const hanging = sender.submit(new Hang(), { signal: controller.signal });
    controller.abort();
    await expect(hanging).rejects.toBeInstanceOf(MessagingError);
    receiver.use(Return(Array(30_000).fill(0)));
    expect(await readInto([], sender.stream(new Ticks()))).toHaveLength(30_000);
  });

  test('a stream keeps step with fake timers', async () => {
    jest.useFakeTimers();
    const ticks = [];
    const reading = readInto(ticks, sender.stream(new Ticks()));
    await jest.advanceTimersByTimeAsync(59);
    expect(ticks).toEqual([1, 2]);
    await jest.advanceTimersByTimeAsync(1);
    expect(await reading).toEqual([1, 2, 3]);
  });

  test('interceptors keep step with fake timers', async () => {
    jest.useFakeTimers();
    for (const interceptor of [Retry(1, { delay: 100, jitter: 0 }), Timeout(1000), Delay(10)])
      sender.use(interceptor);
    receiver.use(RateLimit(1, { interval: 1000 }));
    const start = Date.now();
    const ended = sender.submit(new Hang()).catch(({ code }) => [code, Date.now() - start]);
    await jest.advanceTimersByTimeAsync(5000);
    expect(await ended).toEqual(['timeout', 2100]);
  });

  test('a bridged bus keeps step with fake timers', async () => {
    jest.useFakeTimers();
    const [near, far, heard] = [new MessageBus(), new MessageBus(), []];
    far.subscribe('news', (data) => heard.push(data));
    serveBus(far, receiver, { in: 'news', out: [] });
    await connectBus(near, sender, { in: [], out: 'news' }).synced();
    await near.enqueue('news', 'delayed', { delay: 1000 });
    await jest.advanceTimersByTimeAsync(999);
    expect(heard).toEqual([]);
    await jest.advanceTimersByTimeAsync(1);
    expect(heard).toEqual(['delayed']);
    await Promise.all([near.close(), far.close()]);
  });
});

test("a durable subscriber's retries keep step with fake timers", async () => {
  jest.useFakeTimers();
  const [bus, times, start] = [new MessageBus({ onError() {} }), [], Date.now()];
  const fail = () => Promise.reject(times.push(Date.now() - start));
  bus.subscribe('job', fail, { durable: 'work', retries: 2, backoff: { delay: 1000, jitter: 0 } });
  // As on a slow machine, where a loop of the library's would find it time to yield.
  bus.use({
    handle: (request, next) => (
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15),
      next(request)
    ),
  });
  await bus.enqueue('job');
  await jest.advanceTimersByTimeAsync(3000);
  expect(times).toEqual([0, 1000, 3000]);
  await bus.close();
});

test("a sender reaches a server over jsdom's WebSocket", async () => {
  jest.useRealTimers();
  const sender = webSocketSender(process.env.SERVER_URL);
  expect(await sender.submit(new Echo(VALUES))).toEqual(VALUES);
  await sender.close();
});
