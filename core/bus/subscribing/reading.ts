import { ItemReader } from '../../async/item-reader';
import { runTask } from '../../async/task';
import { MessagingError } from '../../errors/messaging-error';
import { assertArgument, checkCount, checkDuration } from '../../util/assertions';
import type { Address } from '../catalog';
import { Subscriber, type ListenOptions } from '../delivery/subscriber';
import type { Hub } from '../hub';

/** The options of `bus.next`. */
export interface NextOptions extends Pick<
  ListenOptions,
  'channel' | 'group' | 'priority' | 'signal'
> {
  timeout?: number;
}

/** The options of `bus.messages`. */
export interface ReadOptions extends Omit<ListenOptions, 'chained' | 'once'> {
  /** How many messages may wait for the reader. Default: 1,000. */
  maxBuffered?: number;
  /** Past that, the loop fails as `overloaded` after those messages (the default), or the oldest is lost. */
  overflow?: 'fail' | 'dropOldest';
}

/** Gives the data of the next message. */
export function nextMessage(
  hub: Hub,
  addresses: Address[],
  options: NextOptions,
): Promise<unknown> {
  const { signal, timeout = Infinity, ...rest } = options;
  const type = addresses.map(({ name, pattern }) => pattern ?? name.toString()).join(', ');
  return runTask(hub.scope, (task) => {
    checkDuration('timeout', timeout);
    task.finally(
      new Subscriber(hub, { addresses, listener: (data) => task.resolve(data) }, rest).dispose,
    );
    task.limitTo(timeout, type);
    if (signal) task.obey(signal, type);
  });
}

/** Gives the data of each message. It subscribes on the first read, and ends with its subscription. */
export function readMessages(
  hub: Hub,
  addresses: Address[],
  options: ReadOptions,
): AsyncIterableIterator<unknown> {
  const { overflow = 'fail' } = options;
  const maxBuffered = checkCount('maxBuffered', options.maxBuffered ?? 1000);
  assertArgument(
    overflow === 'fail' || overflow === 'dropOldest',
    'overflow',
    '"fail" or "dropOldest"',
    overflow,
  );

  const reader: ItemReader<unknown> = new ItemReader(() => {
    if (hub.scope.reason) return void reader.end();
    const listener = (data: unknown) => {
      if (reader.items.size >= maxBuffered && overflow === 'fail') {
        const text = `The reader is more than maxBuffered (${maxBuffered}) messages behind.`;
        reader.end({ error: new MessagingError('overloaded', text) });
        return subscriber.dispose();
      }
      if (reader.items.size >= maxBuffered) reader.items.shift();
      void reader.push(data);
    };
    const subscriber: Subscriber = new Subscriber(hub, { addresses, listener }, options);
    // A moment later, since the last message of a `limit` is delivered after the subscription ends.
    subscriber.finally(() => void Promise.resolve().then(() => reader.end()));
    return subscriber.dispose;
  });
  return reader;
}
