import type { Container } from '../calls/container';
import type { ErrorListener } from '../util/error-listener';
import type { StorageOptions } from './queue/enqueuer';
import type { QueueOptions } from './queue/local-queue';
import type { Selector } from './selectors';

/** The options of a bus. */
export interface BusOptions extends StorageOptions, QueueOptions {
  /** The name by which other nodes know this bus. */
  name?: string;
  /** With `false`, enqueued messages wait for `start()`. */
  autoStart?: boolean;
  /** The messages from `publish` and `publishAsync` that are recorded in the store. */
  record?: Selector;
  /** Builds the subscribers that are given as a class. */
  container?: Container;
  /** Takes the failures that have no publisher to go to. Default: `console.error`. */
  onError?: ErrorListener;
}
