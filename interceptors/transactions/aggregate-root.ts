import { AsyncLocalStorage } from 'node:async_hooks';
import { ambient } from '../../core/async/ambient-transaction';
import type { MessageBus } from '../../core/bus/message-bus';
import { Decorator } from '../../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../../core/pipeline/types';
import { assertArgument } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { warnOfUnknownOptions } from '../../core/util/options';
import { processWide } from '../../core/util/process-wide';

interface Collection {
  readonly events: object[];
  isOpen: boolean;
  /** The collection that this one was merged into, and which takes the events that come late. */
  successor?: Collection;
}

const collecting = processWide('domain-events', () => new AsyncLocalStorage<Collection>());

// Kept outside the aggregate, so that the aggregate stays plain data to store or to send.
const uncollected = new WeakMap<AggregateRoot, object[]>();

function openCollection(collection = collecting.getStore()): Collection | undefined {
  while (collection && !collection.isOpen) collection = collection.successor;
  return collection;
}

/** Keeps the events of an interceptor's `next` apart until it succeeds, since `Retry` may call it again. */
function collectApart<T>(next: () => Promise<T>): Promise<T> {
  const outer = openCollection();
  if (!outer) return next();
  const inner: Collection = { events: [], isOpen: true };
  return collecting.run(inner, next).then((response) => {
    const target = openCollection(outer);
    for (const event of inner.events) target?.events.push(event);
    Object.assign(inner, { isOpen: false, successor: outer });
    return response;
  });
}

/** An entity that records domain events, and leaves publishing them to {@link PublishEvents}. */
export abstract class AggregateRoot {
  /** Removes and returns the events recorded outside any `PublishEvents`, as in a unit test. */
  takeEvents(): object[] {
    return uncollected.get(this)?.splice(0) ?? [];
  }

  /** Records a domain event, which is a message. */
  protected record(event: object): void {
    const collection = openCollection();
    if (collection) collection.events.push(event);
    else getOrCreate(uncollected, this, () => []).push(event);
  }
}

/**
 * Once a handler has succeeded, enqueues on `bus`, in order, the events that aggregates recorded
 * while it ran. Inside `Transactional`, the events commit with the handler's rows. The events get
 * those of the call's headers that `headers` lists.
 *
 * @example
 * ```ts
 * receiver.use(Transactional(sqliteTransactions(db)));
 * receiver.use(PublishEvents(bus, { headers: ['tenant'] }));
 * ```
 */
export function PublishEvents(
  bus: MessageBus,
  options: { headers?: readonly string[] } = {},
): InterceptorDecorator {
  assertArgument('enqueue' in Object(bus), 'The argument of PublishEvents', 'a MessageBus', bus);
  warnOfUnknownOptions('PublishEvents', options, { headers: 1 });
  const { headers: names = [] } = options;
  assertArgument(
    Array.isArray(names) && names.every((name) => typeof name === 'string'),
    'headers',
    'a list of header names',
    names,
  );
  ambient.aroundNext ??= collectApart;
  return Decorator(() => ({
    async handle(request, next) {
      const collection: Collection = { events: [], isOpen: true };
      try {
        return await collecting.run(collection, async () => {
          const response = await next(request);
          const copied = Object.entries(request.headers).filter(([name]) => names.includes(name));
          const headers = copied.length > 0 ? Object.fromEntries(copied) : undefined;
          // A chained subscriber may record more events, which this loop then enqueues too.
          for (const event of collection.events) await bus.enqueue(event, { headers });
          return response;
        });
      } finally {
        collection.isOpen = false;
      }
    },
  }));
}
