import type { ErrorListener } from '../util/error-listener';
import { randomKey } from '../util/ids';
import { Catalog } from './catalog';
import { DeliveryContext } from './delivery/context';
import { Guards } from './guards';
import { Router } from './routing/router';

/** A bus as the three ways to publish and the bridges see it. */
export interface BusNode {
  /** Unique among all nodes, even those of the same name. */
  readonly id: string;
  readonly name: string;
  readonly guards: Guards;
  readonly router: Router;
  readonly context: DeliveryContext;
}

/** Makes the parts of a new bus. A child shares its parent's catalog, and routes with it. */
export function createNode(
  name: string | undefined,
  report: ErrorListener,
  parent: BusNode | undefined,
): BusNode {
  const id = randomKey();
  const context = new DeliveryContext(parent?.context.catalog ?? new Catalog(), report);
  const guards = new Guards(context.observers);
  const router = new Router(
    parent?.router,
    (envelope) => guards.check(envelope) === undefined,
    report,
  );
  // The root's router hears of every change in the family, which shares one catalog.
  if (!parent)
    router.changes.add(({ addresses, isAdded }) => context.catalog.trackTopics(addresses, isAdded));
  return { id, name: name ?? id.slice(0, 8), guards, router, context };
}
