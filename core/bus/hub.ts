import { CancelScope } from '../async/cancel-scope';
import { PendingWork } from '../async/pending-work';
import { MessagingError } from '../errors/messaging-error';
import { Interceptors } from '../pipeline/chain';
import { RunningCalls } from '../pipeline/running-calls';
import { assertArgument } from '../util/assertions';
import { List } from '../util/collections';
import type { ErrorListener } from '../util/error-listener';
import { Listeners, handle, type Handle } from '../util/handle';
import { randomKey } from '../util/ids';
import { quote } from '../util/text';
import { Catalog } from './catalog';
import type { Subscriber } from './delivery/subscriber';
import type { BusEnvelope, Envelope, Kind } from './envelope';
import { choose } from './routing/groups';
import { SubscriptionIndex, audienceOf, type Audience } from './routing/subscription-index';

/** Whether a bus's queue delivers. `publish` and `publishAsync` work in every state but `closed`. */
export type BusState = 'running' | 'paused' | 'stopped' | 'closed';

/** One step in the life of a message or of a bus. */
export type BusEvent =
  | { readonly step: 'published' | 'stored'; readonly envelope: Envelope }
  | { readonly step: 'refused'; readonly envelope: Envelope; readonly reason: string }
  | { readonly step: 'dispatched'; readonly envelope: Envelope; readonly delivered: number }
  | { readonly step: 'failed'; readonly envelope: Envelope; readonly error: unknown }
  | { readonly step: 'state'; readonly state: BusState };

/** Refuses a message by giving a reason, or `false`. It must not be async. */
export type Guard = (data: Envelope['data'], envelope: Envelope) => string | boolean | void;

/** The inner side of a bus, which its queue, its bridges and its family share. It decides who gets a message. */
export class Hub {
  /** Tells it from other nodes, even those of the same name. */
  readonly id = randomKey();
  readonly name: string;
  readonly report: ErrorListener;
  readonly parent: Hub | undefined;
  readonly children = new Set<Hub>();
  readonly catalog: Catalog;
  readonly roster = new SubscriptionIndex((subscriber) => this.#changed(subscriber));
  /** Hears of each subscriber that comes or goes, here or on a bus below. */
  readonly changes: Listeners<Subscriber>;
  readonly guards = new List<Guard>();
  readonly observers: Listeners<BusEvent>;
  readonly interceptors = new Interceptors('receiver', () => this.catalog.version++);
  readonly running = new RunningCalls((error) => error);
  /** The async subscribers that are running. */
  readonly deliveries: PendingWork;
  /** Tells the buses that share their durable names. */
  store: object | undefined;
  /** Is cancelled when the bus has closed. */
  readonly scope = new CancelScope();

  constructor(name: string | undefined, report: ErrorListener, parent: Hub | undefined) {
    this.name = name ?? this.id.slice(0, 8);
    this.report = report;
    this.parent = parent;
    this.catalog = parent?.catalog ?? new Catalog();
    this.deliveries = new PendingWork(report);
    this.changes = new Listeners(report);
    this.observers = new Listeners(report);
    parent?.children.add(this);
  }

  checkOpen(): void {
    if (this.scope.reason) throw new MessagingError('closed', 'The bus is closed.');
  }

  onClose(cancel: () => void): Handle {
    const follower = { cancel };
    this.scope.lead(follower);
    return handle(() => this.scope.release(follower));
  }

  intercepts(kind: Kind | undefined): boolean {
    return this.interceptors.used.size > 0 || this.catalog.attachmentsOf(kind).length > 0;
  }

  /** Puts a message before the guards, and tells the observers. Gives the reason if it is refused. */
  admit(envelope: BusEnvelope): string | undefined {
    if (this.guards.size + this.observers.size === 0) return undefined;
    envelope.stamp();
    const reason = this.#refusalOf(envelope);
    this.observers.emit(
      reason === undefined
        ? { step: 'published', envelope }
        : { step: 'refused', envelope, reason },
    );
    return reason;
  }

  /** Like `admit`, for the ways of publishing that reject. */
  demandAdmission(envelope: BusEnvelope): void {
    envelope.stamp();
    const reason = this.admit(envelope);
    if (reason === undefined) return;
    const text = `${quote(envelope.topic.toString())} was refused by a guard: ${reason}`;
    throw new MessagingError('unauthorized', text, { cause: reason });
  }

  /** Who gets a message now, in order. Groups take their turn by this. */
  recipients(
    envelope: BusEnvelope,
    only?: (subscriber: Subscriber) => boolean,
  ): readonly Subscriber[] {
    const isAlone = !this.parent && this.children.size === 0;
    const { subscribers, isPlain } = isAlone
      ? this.roster.audience(envelope)
      : this.#inFamily(envelope);
    const candidates = only ? subscribers.filter(only) : subscribers;
    return isPlain && !envelope.route ? candidates : choose(candidates, envelope);
  }

  /** The buses that a message may travel to next. */
  onward({ kind }: BusEnvelope): Hub[] {
    const { travel = 'down' } = kind ?? {};
    return travel === 'down'
      ? [...this.children]
      : travel === 'up' && this.parent
        ? [this.parent]
        : [];
  }

  #changed(subscriber: Subscriber): void {
    this.changes.emit(subscriber);
    this.parent?.roster.onChange(subscriber);
  }

  #inFamily(envelope: BusEnvelope): Audience {
    const reached: Hub[] = [this];
    for (const hub of reached)
      reached.push(...hub.onward(envelope).filter((next) => next.admit(envelope) === undefined));
    return audienceOf(reached.flatMap((hub) => hub.roster.audience(envelope).subscribers));
  }

  #refusalOf(envelope: BusEnvelope): string | undefined {
    for (const guard of this.guards.values()) {
      const verdict = guard(envelope.data, envelope);
      if (verdict === undefined || verdict === true) continue;
      assertArgument(
        verdict === false || typeof verdict === 'string',
        "A guard's verdict",
        'a reason or a boolean, given at once',
        verdict,
      );
      return verdict || 'no reason was given';
    }
    return undefined;
  }
}
