import { checkSignal } from '../../async/abort';
import { ItemReader } from '../../async/item-reader';
import { runTask, type Task } from '../../async/task';
import { MessagingError } from '../../errors/messaging-error';
import { assertArgument, checkCount, checkDuration } from '../../util/assertions';
import { quote } from '../../util/text';
import { Subscriber, type ListenOptions } from '../delivery/subscriber';
import type { BusNode } from '../node';
import type { Selector } from '../selectors';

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
  /**
   * Past `maxBuffered`, `fail` (the default) ends the iterator with `overloaded` after the buffered
   * messages, and `dropOldest` drops the oldest message.
   */
  overflow?: 'fail' | 'dropOldest';
}

/** Resolves with the data of the next message. */
export function nextMessage(
  node: BusNode,
  selector: Selector,
  options: NextOptions,
): Promise<unknown> {
  const { context } = node;
  const { signal, timeout = Infinity, ...rest } = options;
  const addresses = context.catalog.resolve(selector);
  const type = addresses.map(({ name, pattern }) => pattern ?? name.toString()).join(', ');
  checkDuration('timeout', timeout);
  checkSignal(signal);
  let task: Task;
  const subscriber = new Subscriber(
    context,
    { addresses, listener: (data) => task.resolve(data), needsOne: true },
    rest,
  );
  return runTask(context.scope, (started) => {
    task = started;
    task.finally(subscriber.dispose);
    subscriber.onFinished(() => {
      const text = `The wait for ${quote(type)} was unsubscribed before a message came.`;
      if (!task.isSettled) task.reject(new MessagingError('cancelled', text));
    });
    node.router.add(subscriber);
    task.limitTo(timeout, type);
    if (signal) task.obey(signal, type);
  });
}

/** Yields the data of each message. It subscribes on the first read, and ends when the subscriber has finished. */
export function readMessages(
  node: BusNode,
  selector: Selector,
  options: ReadOptions,
): AsyncIterableIterator<unknown> {
  const { context } = node;
  const { overflow = 'fail' } = options;
  const addresses = context.catalog.resolve(selector);
  const maxBuffered = checkCount('maxBuffered', options.maxBuffered ?? 1000);
  assertArgument(
    overflow === 'fail' || overflow === 'dropOldest',
    'overflow',
    '"fail" or "dropOldest"',
    overflow,
  );

  const listener = (data: unknown) => {
    if (reader.items.size >= maxBuffered && overflow === 'fail') {
      const text = `The reader is more than maxBuffered (${maxBuffered}) messages behind.`;
      reader.end({ error: new MessagingError('overloaded', text) });
      return subscriber.dispose();
    }
    if (reader.items.size >= maxBuffered) reader.items.shift();
    void reader.push(data);
  };
  const subscriber: Subscriber = new Subscriber(context, { addresses, listener }, options);
  const reader: ItemReader<unknown> = new ItemReader(() => {
    if (context.isClosed) return void reader.end();
    // The last messages of a limit may still be in their interceptors. Any other end does not wait.
    subscriber.onClosed(() => subscriber.hasReachedLimit || reader.end());
    subscriber.onFinished(() => reader.end());
    node.router.add(subscriber);
    return subscriber.dispose;
  });
  return reader;
}
