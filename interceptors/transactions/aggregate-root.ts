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

// Beside the aggregate, so that it stays plain data to store or to send.
const uncollected = new WeakMap<AggregateRoot, object[]>();

/** An entity that tells what has happened to it, and leaves the publishing to {@link PublishEvents}. */
export abstract class AggregateRoot {
  /** Gives, once, the events that were recorded under no `PublishEvents`, as in a unit test. */
  takeEvents(): object[] {
    return uncollected.get(this)?.splice(0) ?? [];
  }

  /** Notes a domain event, which is a message. */
  protected record(event: object): void {
    const collection = collecting.getStore();
    if (collection?.isOpen) collection.events.push(event);
    else getOrCreate(uncollected, this, () => []).push(event);
  }
}

/**
 * Enqueues on `bus`, in order, the events that aggregates record during a handler, once that has
 * succeeded. Put it inside `Transactional`, and they commit with the handler's rows.
 */
export function PublishEvents(bus: MessageBus): InterceptorDecorator {
  assertArgument('enqueue' in Object(bus), 'The argument of PublishEvents', 'a MessageBus', bus);
  return Decorator(() => ({
    async handle(request, next) {
      const collection: Collection = { events: [], isOpen: true };
      try {
        return await collecting.run(collection, async () => {
          const response = await next(request);
          // A chained subscriber may record more, which this loop then reaches too.
          for (const event of collection.events) await bus.enqueue(event);
          return response;
        });
      } finally {
        collection.isOpen = false;
      }
    },
  }));
}
