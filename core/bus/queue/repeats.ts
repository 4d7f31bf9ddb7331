import { MessagingError } from '../../errors/messaging-error';
import { REPEATS, type Store, type StoredMessage } from '../../store/store';
import { jumpMeter } from '../../util/clock';
import { getOrCreate } from '../../util/collections';
import { uniqueId } from '../../util/ids';
import { quote } from '../../util/text';
import { readBody, writeError } from '../body';
import type { DeliveryContext } from '../delivery/context';
import type { Outcome } from '../durable/consumer';
import type { ConsumerPool } from '../durable/consumer-pool';
import type { HeldClaim } from '../durable/held-claim';
import type { BusEnvelope } from '../envelope';
import type { Travel } from '../selectors';

const PAUSE_AFTER_REFUSAL = 1000;

/** A bus, as the repeating messages that it has enqueued see it. */
interface Owner {
  isRunning(): boolean;
  /** Stores one occurrence, and passes it on like any enqueued message. Returns false if the store declines it. */
  enqueue(envelope: BusEnvelope, message: StoredMessage): Promise<boolean>;
}

// Any bus on a store may claim an occurrence, but it has to travel from the bus that enqueued the message.
const ownersByStore = new WeakMap<Store, Map<string, Owner>>();

/**
 * A repeating message is a delivery to {@link REPEATS} that is postponed for ever. Each time it falls
 * due, one process claims it and enqueues an occurrence. Missed occurrences are not made up for.
 */
export class Repeats {
  readonly #consumers: ConsumerPool;
  readonly #context: DeliveryContext;
  readonly #self: Owner;
  readonly #owners: Map<string, Owner>;
  readonly #owned = new Set<string>();
  readonly #measureJump = jumpMeter();
  #isStarted = false;
  #mayBeStranded = true;

  constructor(consumers: ConsumerPool, context: DeliveryContext, self: Owner) {
    this.#consumers = consumers;
    this.#context = context;
    this.#self = self;
    this.#owners = getOrCreate(ownersByStore, consumers.store, () => new Map());
  }

  /** Makes this bus the owner of a repeating message, while both last. */
  own(id: string): void {
    this.#owners.set(id, this.#self);
    this.#owned.add(id);
    this.start();
  }

  disown(ids: Iterable<string> = this.#owned): void {
    for (const id of ids) {
      if (this.#owned.delete(id) && this.#owners.get(id) === this.#self) this.#owners.delete(id);
    }
  }

  start(): void {
    if (this.#isStarted || this.#consumers.store.refuses?.includes('repeat')) return;
    this.#isStarted = true;
    this.#consumers.consume({
      name: REPEATS,
      concurrency: 16,
      lease: 30_000,
      prepare: () => this.#prepare(),
      work: (held) => this.#occur(held),
    });
  }

  /** Tells `onError` if a key is taken by anything but this very schedule, which `enqueue` has left as it is. */
  async reportChange({ id, topic }: StoredMessage, interval: number): Promise<void> {
    const stored = (await this.#consumers.store.find(id))?.message;
    const kept = stored && timingOf(stored).repeat;
    if (stored?.topic === topic && kept === interval) return;
    const holder = kept
      ? `${quote(stored.topic)} every ${kept} ms`
      : 'a message that does not repeat';
    const text =
      `${quote(topic)} was not set to repeat every ${interval} ms: its key ${quote(id)} is taken by ${holder}. ` +
      'Call bus.archive.drop(key) first.';
    this.#context.report(new MessagingError('invalid', text));
  }

  async #prepare(): Promise<void> {
    await this.#consumers.registrar.registered();
    if (this.#measureJump() < 0) this.#mayBeStranded = true;
    if (!this.#mayBeStranded || !this.#self.isRunning()) return;
    this.#mayBeStranded = false;
    await this.#consumers.store.reschedule?.(REPEATS, unstranded).catch((error: unknown) => {
      this.#mayBeStranded = true;
      throw error;
    });
  }

  async #occur({ message, claim, wasAbandoned }: HeldClaim): Promise<Outcome> {
    const { id, topic, body, dueAt, expiresAt, priority } = message;
    const { catalog, report } = this.#context;
    let read;
    try {
      read = readBody(catalog, message, body);
    } catch (error) {
      return { written: claim.bury(writeError(catalog, error)).then(() => void report(error)) };
    }
    const { repeat: interval, travel } = read.fields as { repeat: number; travel?: Travel };
    const time = lastTurn(dueAt, interval);
    const kind = read.envelope.kind ?? { name: topic, travel };
    const enqueueAs = (madeId: string) => {
      const owner = this.#owners.get(id);
      const envelope = Object.assign(read.envelope, { madeId, madeTime: time, kind });
      return (owner?.isRunning() ? owner : this.#self).enqueue(envelope, {
        id: madeId,
        topic,
        time,
        body,
        priority,
        // An occurrence is due at once, even if the clock is set back meanwhile.
        dueAt: 0,
        expiresAt: expiresAt && expiresAt + time - dueAt,
        isKeyed: false,
        series: id,
      });
    };
    // The id is the turn's time, so that a turn is not stored twice after a crash. Without a crash,
    // a taken id belongs to an earlier schedule under this key, or to a clock that was set back.
    let next = time + interval;
    try {
      if (!(await enqueueAs(`${id}#${time}`)) && !wasAbandoned)
        await enqueueAs(`${id}#${time}-${uniqueId()}`);
    } catch (error) {
      report(error);
      next = Date.now() + PAUSE_AFTER_REFUSAL;
    }
    const checkClock = () => void (this.#mayBeStranded ||= isFarOff(next, interval));
    return { written: claim.postpone(next, 0).then(checkClock) };
  }
}

/** The latest time up to now that lies a whole number of intervals from the first. */
function lastTurn(first: number, interval: number): number {
  return first + Math.floor((Date.now() - first) / interval) * interval;
}

function timingOf({ body }: StoredMessage): { repeat?: number; delay?: number } {
  try {
    return Object(JSON.parse(body)) as object;
  } catch {
    return {};
  }
}

function isFarOff(at: number, interval: number): boolean {
  return at > Date.now() + 2 * interval;
}

/** Brings back a turn that was set by a clock which has since been put back. */
function unstranded(message: StoredMessage, at: number, wasClaimed: boolean): number {
  const { repeat: interval = Infinity, delay = Infinity } = timingOf(message);
  // A first turn may be as far off as its `delay` says, and one with `at` keeps its time.
  if (!wasClaimed && message.dueAt > message.time) return Math.min(at, Date.now() + delay);
  return isFarOff(at, interval) ? lastTurn(message.dueAt, interval) + 2 * interval : at;
}
