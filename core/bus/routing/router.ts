import { isSameAddress, type Address } from '../../messages/match';
import type { ErrorListener } from '../../util/error-listener';
import { Listeners } from '../../util/handle';
import type { Subscriber } from '../delivery/subscriber';
import type { BusEnvelope } from '../envelope';
import { choose } from './groups';
import { SubscriptionIndex, audienceOf, type Audience } from './subscription-index';

/** Addresses that a subscriber has begun or ceased to listen to. */
export interface RouteChange {
  /** The router of the subscriber's own bus. */
  readonly router: Router;
  readonly subscriber: Subscriber;
  readonly addresses: readonly Address[];
  readonly isAdded: boolean;
}

/** Says which subscribers get a message, on one bus and on the related buses that it travels to. */
export class Router {
  readonly parent: Router | undefined;
  readonly children = new Set<Router>();
  readonly index = new SubscriptionIndex();
  /** Reports each change on this bus or on a descendant. Bridges pass these on. */
  readonly changes: Listeners<RouteChange>;
  readonly #admits: (envelope: BusEnvelope) => boolean;

  /** `admits` says whether a message from a related bus may enter this bus. */
  constructor(
    parent: Router | undefined,
    admits: (envelope: BusEnvelope) => boolean,
    report: ErrorListener,
  ) {
    this.parent = parent;
    this.#admits = admits;
    this.changes = new Listeners(report);
    parent?.children.add(this);
  }

  /** Opens a subscriber, and routes messages to it until it closes. */
  add(subscriber: Subscriber): Subscriber {
    subscriber.open();
    if (!subscriber.isActive) return subscriber;
    this.index.add(subscriber);
    subscriber.onClosed(() => {
      this.index.remove(subscriber);
      this.#announce({ router: this, subscriber, addresses: subscriber.addresses, isAdded: false });
    });
    this.#announce({ router: this, subscriber, addresses: subscriber.addresses, isAdded: true });
    return subscriber;
  }

  /**
   * Removes addresses from a subscriber, which closes when none is left. Returns whether any was
   * removed.
   */
  narrow(subscriber: Subscriber, unwanted: readonly Address[]): boolean {
    const addresses = subscriber.addresses.filter((own) =>
      unwanted.some((one) => isSameAddress(own, one)),
    );
    if (!subscriber.isActive || addresses.length === 0) return false;
    this.index.removeAddresses(subscriber, addresses);
    subscriber.addresses = subscriber.addresses.filter((own) => !addresses.includes(own));
    this.#announce({ router: this, subscriber, addresses, isAdded: false });
    if (subscriber.addresses.length === 0) subscriber.dispose();
    return true;
  }

  /**
   * Returns a message's recipients, in order. Each call picks the next member of every consumer
   * group.
   */
  recipients(
    envelope: BusEnvelope,
    only?: (subscriber: Subscriber) => boolean,
  ): readonly Subscriber[] {
    const isAlone = this.parent === undefined && this.children.size === 0;
    const { subscribers, isPlain } = isAlone
      ? this.index.audience(envelope)
      : this.#inFamily(envelope);
    const candidates = only === undefined ? subscribers : subscribers.filter(only);
    return isPlain && envelope.passage === undefined ? candidates : choose(candidates, envelope);
  }

  /** False if `recipients` would surely be empty. Picks no group member, and asks no guard. */
  mayReach(envelope: BusEnvelope, only: (subscriber: Subscriber) => boolean): boolean {
    return (
      this.#nextHops(envelope).length > 0 || this.index.audience(envelope).subscribers.some(only)
    );
  }

  #nextHops({ kind }: BusEnvelope): Router[] {
    const travel = kind?.travel ?? 'down';
    if (travel === 'down') return [...this.children];
    return travel === 'up' && this.parent ? [this.parent] : [];
  }

  #inFamily(envelope: BusEnvelope): Audience {
    const reached: Router[] = [this];
    for (const router of reached)
      for (const next of router.#nextHops(envelope)) if (next.#admits(envelope)) reached.push(next);
    return audienceOf(reached.flatMap(({ index }) => index.audience(envelope).subscribers));
  }

  #announce(change: RouteChange): void {
    this.changes.emit(change);
    if (this.parent) this.parent.#announce(change);
  }
}
