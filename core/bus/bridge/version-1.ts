// In callpost 1.0.0, a bridge reached its bus through `bus.hub`. These two adapters let a bridge of
// either version work on a bus of the other, in a program that has loaded both. The names are 1.0.0's.
import type { PendingWork } from '../../async/pending-work';
import { Listeners, handle, type Handle } from '../../util/handle';
import type { BusEnvelope } from '../envelope';
import type { BusEvent } from '../events';
import type { BridgeHost, Listening } from './host';

interface HubSubscriber extends Listening {
  readonly durable?: string;
  readonly hub: Pick<Hub, 'observers' | 'deliveries'>;
  deliver(envelope: BusEnvelope): unknown;
}

/** The members of a 1.0.0 bus that its bridges use. */
export interface Hub extends Omit<BridgeHost, 'subscribers' | 'onChange' | 'addProxy' | 'receive'> {
  readonly children: Iterable<Hub>;
  readonly roster: {
    readonly all: Iterable<Listening>;
    add(subscriber: HubSubscriber): unknown;
    remove(subscriber: HubSubscriber): unknown;
  };
  readonly changes: { add: BridgeHost['onChange'] };
  readonly observers: Listeners<BusEvent>;
  readonly deliveries: Pick<PendingWork, 'watch'>;
  intercepts(): boolean;
  admit(envelope: BusEnvelope): string | undefined;
  recipients(envelope: BusEnvelope, only: (subscriber: HubSubscriber) => boolean): HubSubscriber[];
}

/** Presents today's bus to a bridge of 1.0.0. */
export function hubOf(host: BridgeHost): Hub {
  const proxies = new WeakMap<HubSubscriber, Handle>();
  // The bridge sees the whole bus as one subscriber, so the bus runs its own guards and observers.
  const wholeBus = (): HubSubscriber => ({
    addresses: [],
    group: undefined,
    channel: undefined,
    remote: undefined,
    isActive: true,
    hub,
    deliver: (envelope) => host.receive(envelope),
  });
  const hub: Hub = {
    ...host,
    children: [],
    roster: {
      get all() {
        return host.subscribers();
      },
      add(proxy) {
        const { addresses, group, remote } = proxy;
        proxies.set(
          proxy,
          host.addProxy({
            addresses,
            group,
            remote: remote!,
            send: (envelope) => proxy.deliver(envelope),
          }),
        );
      },
      remove: (proxy) => proxies.get(proxy)?.dispose(),
    },
    changes: { add: (listener) => host.onChange(listener) },
    observers: new Listeners(),
    deliveries: { watch: (work) => work },
    intercepts: () => false,
    admit: () => undefined,
    recipients: () => [wholeBus()],
  };
  return hub;
}

/** Presents a bus of 1.0.0 to today's bridges. */
export function hostOfHub(hub: Hub): BridgeHost {
  const { id, name, catalog, report, scope } = hub;
  const subscribersOf = ({ roster, children }: Hub): Listening[] => [
    ...roster.all,
    ...[...children].flatMap(subscribersOf),
  ];
  return {
    id,
    name,
    catalog,
    report,
    scope,
    checkOpen: () => hub.checkOpen(),
    onClose: (action) => hub.onClose(action),
    subscribers: () => subscribersOf(hub),
    onChange: (listener) => hub.changes.add(listener),
    addProxy({ addresses, group, remote, send }) {
      const added = handle(() => hub.roster.remove(Object.assign(proxy, { isActive: false })));
      const place = { priority: Infinity, order: 0, turn: 0, channel: undefined };
      const proxy = {
        ...added,
        ...place,
        hub,
        addresses,
        group,
        remote,
        isActive: true,
        deliver: send,
      };
      hub.roster.add(proxy);
      return added;
    },
    receive: (envelope) => receiveOn(hub, envelope),
  };
}

async function receiveOn(hub: Hub, envelope: BusEnvelope): Promise<void> {
  if (hub.admit(envelope) !== undefined) return;
  let delivered = 0;
  const deliverTo = async (subscriber: HubSubscriber) => {
    if (!subscriber.isActive) return;
    if (!subscriber.remote) delivered++;
    try {
      await subscriber.deliver(envelope);
    } catch (error) {
      subscriber.hub.observers.emit({ step: 'failed', envelope, error });
      hub.report(error);
    }
  };
  const recipients = hub.recipients(
    envelope,
    ({ durable }) => !durable || !envelope.storedFor?.includes(durable),
  );
  await Promise.all(recipients.map((one) => one.hub.deliveries.watch(deliverTo(one))));
  hub.observers.emit({ step: 'dispatched', envelope, delivered });
}
