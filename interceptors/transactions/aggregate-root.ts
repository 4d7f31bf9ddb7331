import { AsyncLocalStorage } from 'node:async_hooks';
import type { MessageBus } from '../../core/bus/message-bus';
import { Decorator } from '../../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../../core/pipeline/types';
import { assertArgument } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';

interface Collection {
  readonly events: object[];
  isOpen: boolean;
}

const collecting = processWide('domain-events', () => new AsyncLocalStorage<Collection>());

// Kept outside the aggregate, so that the aggregate stays plain data to store or to send.
const uncollected = new WeakMap<AggregateRoot, object[]>();

/** An entity that records domain events, and leaves publishing them to {@link PublishEvents}. */
export abstract class AggregateRoot {
  /** Removes and returns the events recorded outside any `PublishEvents`, as in a unit test. */
  takeEvents(): object[] {
    return uncollected.get(this)?.splice(0) ?? [];
  }

  /** Records a domain event, which is a message. */
  protected record(event: object): void {
    const collection = collecting.getStore();
    if (collection?.isOpen) collection.events.push(event);
    else getOrCreate(uncollected, this, () => []).push(event);
  }
}

/**
 * Once a handler has succeeded, enqueues on `bus`, in order, the events that aggregates recorded
 * while it ran. Inside `Transactional`, the events commit with the handler's rows.
 *
 * @example
 * ```ts
 * receiver.use(Transactional(sqliteTransactions(db)));
 * receiver.use(PublishEvents(bus));
 * ```
 */
export function PublishEvents(bus: MessageBus): InterceptorDecorator {
  assertArgument('enqueue' in Object(bus), 'The argument of PublishEvents', 'a MessageBus', bus);
  return Decorator(() => ({
    async handle(request, next) {
      const collection: Collection = { events: [], isOpen: true };
      try {
        return await collecting.run(collection, async () => {
          const response = await next(request);
          // A chained subscriber may record more events, which this loop then enqueues too.
          for (const event of collection.events) await bus.enqueue(event);
          return response;
        });
      } finally {
        collection.isOpen = false;
      }
    },
  }));
}
