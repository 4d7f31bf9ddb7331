// What a family of buses should do, written as plainly as possible: no indexes, and nothing async.
// Bus 0 is the root, and each later bus is the child of the one before it.

export const BUSES = 3;
export const TRAVEL = { 'a.down': 'down', 'a.up': 'up', 'b.none': 'none' };

const covers = (selectors, topic) =>
  selectors.some((one) => one === topic || (one === 'a.*' && topic.startsWith('a.')));

export class ReferenceBus {
  readonly buses;
  readonly subscribers = [];
  /** For each durable name, its selectors and the messages that it has collected. */
  readonly names = new Map();
  /** Stored messages that no name has collected and no subscriber has received. */
  unclaimed = [];
  picks = 0;

  constructor(intercepted) {
    this.buses = intercepted.map((isIntercepted) => ({
      isIntercepted,
      state: 'running',
      queue: [],
    }));
  }

  subscribe(bus, selectors, options) {
    const { priority = 0, limit = Infinity, group, durable } = options;
    const fresh = { isActive: true, lastPicked: 0, received: [] };
    this.subscribers.push({ bus, selectors, priority, limit, group, durable, ...fresh });
    if (!durable) return;
    if (!this.names.has(durable)) this.names.set(durable, { selectors, waiting: [] });
    const adopted = this.unclaimed.filter(({ topic }) => covers(selectors, topic));
    this.names.get(durable).waiting.push(...adopted);
    this.unclaimed = this.unclaimed.filter((message) => !adopted.includes(message));
    this.consume();
  }

  remove(subscriber, selector) {
    subscriber.selectors = subscriber.selectors.filter((one) => one !== selector);
    if (subscriber.selectors.length === 0) subscriber.isActive = false;
  }

  /** Returns how many subscribers were called. */
  publish(from, message, only = (_subscriber) => true) {
    const travel = TRAVEL[message.topic];
    const isReached = (bus) => bus === from || travel === (bus > from ? 'down' : 'up');
    const candidates = this.subscribers
      .filter(
        (one) =>
          one.isActive && isReached(one.bus) && covers(one.selectors, message.topic) && only(one),
      )
      .sort((first, second) => second.priority - first.priority);
    const longestWaiting = (group) =>
      candidates
        .filter((one) => one.group === group)
        .sort((first, second) => first.lastPicked - second.lastPicked)[0];
    const recipients = candidates.filter((one) => !one.group || one === longestWaiting(one.group));
    for (const recipient of recipients) this.deliver(recipient, message);
    return recipients.length;
  }

  enqueue(bus, message) {
    const names = [...this.names.values()].filter(({ selectors }) =>
      covers(selectors, message.topic),
    );
    for (const { waiting } of names) waiting.push(message);
    if (names.length === 0) this.unclaimed.push(message);
    this.buses[bus].queue.push(message);
    this.drain(bus);
  }

  pause(bus) {
    this.buses[bus].state = 'paused';
  }

  resume(bus) {
    this.buses[bus].state = 'running';
    this.drain(bus);
  }

  close(bus) {
    for (const closed of this.buses.slice(bus)) closed.state = 'closed';
    for (const subscriber of this.subscribers)
      if (subscriber.bus >= bus) subscriber.isActive = false;
  }

  drain(bus) {
    const { state, queue } = this.buses[bus];
    for (const message of state === 'running' ? queue.splice(0) : []) {
      if (this.publish(bus, message, (one) => !one.durable) > 0)
        this.unclaimed = this.unclaimed.filter((one) => one !== message);
    }
    this.consume();
  }

  consume() {
    for (const subscriber of this.subscribers) {
      if (!subscriber.durable || this.buses[subscriber.bus].state !== 'running') continue;
      const { waiting } = this.names.get(subscriber.durable);
      while (subscriber.isActive && waiting.length > 0) this.deliver(subscriber, waiting.shift());
    }
  }

  deliver(subscriber, { data }) {
    const via = this.buses[subscriber.bus].isIntercepted ? `bus ${subscriber.bus}` : undefined;
    subscriber.received.push({ data, via });
    subscriber.lastPicked = ++this.picks;
    if (--subscriber.limit === 0) subscriber.isActive = false;
  }
}
