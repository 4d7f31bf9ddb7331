import type { CancelScope } from '../../async/cancel-scope';
import type { Address } from '../../messages/match';
import type { ErrorListener } from '../../util/error-listener';
import { handle, type Handle } from '../../util/handle';
import type { Catalog } from '../catalog';
import { Subscriber, type Listener, type Remote } from '../delivery/subscriber';
import { isServedFromStore } from '../durable/served-from-store';
import type { BusEnvelope } from '../envelope';
import type { BusNode } from '../node';
import { dispatchUnattended } from '../publishing';
import type { Router } from '../routing/router';

/** Some addresses of one subscriber. `isActive` says whether the subscriber listens to them. */
export type Listening = Pick<Subscriber, 'addresses' | 'group' | 'channel' | 'remote' | 'isActive'>;

/** A subscription beyond a bridge, and the way to send it a message. */
export interface ProxyInit {
  readonly addresses: readonly Address[];
  readonly group?: string;
  readonly remote: Remote;
  readonly send: (envelope: BusEnvelope) => unknown;
}

/** All that a bridge needs of its bus. The two may come from different copies of the package. */
export interface BridgeHost {
  readonly id: string;
  readonly name: string;
  readonly catalog: Catalog;
  readonly report: ErrorListener;
  /** Cancelled when the bus has closed. */
  readonly scope: CancelScope;
  checkOpen(): void;
  onClose(action: () => void): Handle;
  /** Who an incoming message can reach: on the bus, on its descendants, and on its ancestors if it travels up. */
  subscribers(): Listening[];
  onChange(listener: (change: Listening) => void): Handle;
  addProxy(proxy: ProxyInit): Handle;
  /** Puts a message that came over a bridge before the guards, and delivers it. */
  receive(envelope: BusEnvelope): Promise<void>;
}

/** Makes a bus's side of its bridges. */
export function bridgeHostOf(node: BusNode): BridgeHost {
  const { id, name, router, guards, context } = node;
  const subscribersOf = ({ index, children }: Router): Listening[] => [
    ...index.all,
    ...[...children].flatMap(subscribersOf),
  ];
  const ancestors: Router[] = [];
  for (let above = router.parent; above; above = above.parent) ancestors.push(above);
  const upward = (addresses: readonly Address[]) =>
    addresses.filter((one) => context.catalog.travelOf(one) === 'up');
  return {
    id,
    name,
    catalog: context.catalog,
    report: context.report,
    scope: context.scope,
    checkOpen: () => context.checkOpen(),
    onClose: (action) => context.onClose(action),
    subscribers: () => [
      ...subscribersOf(router),
      ...ancestors.flatMap(({ index }) =>
        [...index.all].map((one) => listening(one, upward(one.addresses), true)),
      ),
    ],
    onChange(listener) {
      const watching = [router, ...ancestors].map((watched) =>
        watched.changes.add(({ router: origin, subscriber, addresses, isAdded }) => {
          if (watched === router) listener(listening(subscriber, addresses, isAdded));
          else if (watched === origin) listener(listening(subscriber, upward(addresses), isAdded));
        }),
      );
      return handle(() => watching.forEach((one) => one.dispose()));
    },
    addProxy({ addresses, group, remote, send }) {
      const listener: Listener = (_, envelope) => send(envelope as BusEnvelope);
      return router.add(new Subscriber(context, { addresses, listener, remote }, { group }));
    },
    async receive(envelope) {
      if (guards.check(envelope) === undefined)
        await dispatchUnattended(node, envelope, (one) => !isServedFromStore(one, envelope));
    },
  };
}

function listening(
  { group, channel, remote }: Subscriber,
  addresses: readonly Address[],
  isActive: boolean,
): Listening {
  return { addresses, group, channel, remote, isActive };
}
