import { Timer } from '../../core/util/timer';
import { Configurator } from '../../index';
import { until } from '../support/expectations';
import { LeakWatch, watchTimers } from '../support/leaks';
import { FileService } from './files';
import { Echo, Hold, Service } from './service';

/** The receiving end of a case. It runs wherever the receiver does, and takes only plain values. */
export class Far {
  #makeReceiver;
  #untilRouted;
  #receiver;
  #service;
  #files;
  #events;
  #leaks;
  #timers;
  #address;
  #planted;

  /** `makeReceiver(options, address)` gets the address that an earlier receiver of the case had. */
  constructor(makeReceiver, untilRouted = async () => {}) {
    this.#untilRouted = untilRouted;
    this.#makeReceiver = makeReceiver;
  }

  begin() {
    this.#events = [];
    this.#leaks = new LeakWatch();
    this.#timers = watchTimers();
    this.#address = undefined;
    this.#planted = { requests: [], timer: undefined };
  }

  /** Starts a receiver, and gives its address. */
  async open(options) {
    const log = (event) => void this.#events.push(event);
    const onError = (error) => log(`onError ${error.message}`);
    const receiver = (this.#receiver = this.#makeReceiver({ ...options, onError }, this.#address));
    this.#service = new Service(log);
    receiver.configure(this.#service.configuration());
    this.#files = new FileService(log);
    receiver.configure(this.#files.configuration());
    receiver.onConnect(() => log('connected'));
    receiver.onDisconnect(() => log('disconnected'));
    receiver.use({
      handle: (request, next) => {
        // The origin is what the transport's own table holds.
        this.#leaks.watch(`the received ${request.type}`, request.call.origin);
        return next(request);
      },
    });
    return (this.#address = await receiver.ready);
  }

  saw(event, times = 1) {
    return until(() => this.count(event) >= times, `${times} of "${event}"`).catch((error) => {
      throw new Error(`${error.message}, in [${this.#events.slice(-20).join('; ')}]`);
    });
  }

  count(event) {
    return this.#events.filter((one) => one.startsWith(event)).length;
  }

  events() {
    return this.#events;
  }

  produced() {
    return this.#service.produced;
  }

  /** How far the latest download's first source was read. */
  pulled() {
    return this.#files.sources[0].pulled;
  }

  release(name) {
    this.#service.release(name);
  }

  peerIds() {
    return this.#receiver.peers.map((peer) => peer.id);
  }

  askPeer(id, value) {
    return this.#peer(id).sender.submit(new Echo(value));
  }

  async holdPeer(id, name) {
    return this.#peer(id)
      .sender.submit(new Hold(name))
      .catch((error) => error.code);
  }

  closePeer(id) {
    this.#peer(id).close();
  }

  /** Handles one more name from now on. */
  addHandler(type) {
    class Late {}
    this.#receiver.configure(
      Configurator.receiver()
        .message(Late, { type })
        .handle(() => type),
    );
    return this.#untilRouted();
  }

  close(timeout) {
    return this.#receiver.close({ timeout });
  }

  /** Plants a leak: each request from now on stays in a list. */
  leakRequests() {
    const { requests } = this.#planted;
    this.#receiver.use({ handle: (request, next) => (requests.push(request), next(request)) });
  }

  /** Plants a leak: a timer that outlasts the case. */
  leakTimer() {
    this.#planted.timer = new Timer(60_000, () => {});
  }

  expectNoLeak(tries?) {
    return this.#leaks.expectCollected(tries);
  }

  async end(tries?) {
    try {
      await this.close(0);
      await this.#timers.expectNone(tries);
    } finally {
      this.#planted.timer?.stop();
      this.#timers.restore();
    }
  }

  #peer(id) {
    return this.#receiver.peers.find((peer) => peer.id === id);
  }
}

class Control {
  constructor(
    readonly method,
    readonly args,
  ) {}
}

/** Lets another process or page drive `target`, through a receiver that is not under test. */
export function expose(target, receiver) {
  receiver.configure(
    Configurator.receiver()
      .message(Control)
      .handle(({ method, args }) => target[method](...args)),
  );
}

/** The other side of {@link expose}. */
export function remote(sender) {
  const call =
    (method) =>
    (...args) =>
      sender.submit(new Control(method, args));
  return new Proxy({}, { get: (_, method) => (method === 'then' ? undefined : call(method)) });
}

/** For a control link, whose heartbeat must not set a timer in the middle of a case. */
export const CONTROL = { exposeStacks: true, pingInterval: 1e8, silenceTimeout: 1e9 };
