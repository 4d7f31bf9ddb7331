import { CancelScope } from '../../async/cancel-scope';
import { PendingWork } from '../../async/pending-work';
import { MessagingError } from '../../errors/messaging-error';
import { Interceptors } from '../../pipeline/chain';
import { RunningCalls } from '../../pipeline/running-calls';
import type { ErrorListener } from '../../util/error-listener';
import { Listeners, handle, type Handle } from '../../util/handle';
import type { Catalog } from '../catalog';
import type { Envelope, Kind } from '../envelope';
import type { BusEvent } from '../events';

/** What surrounds every delivery on one bus: its interceptors, its observers, and where errors go. */
export class DeliveryContext {
  readonly catalog: Catalog;
  /** The bus's `onError`. */
  readonly report: ErrorListener;
  readonly observers: Listeners<BusEvent>;
  readonly interceptors = new Interceptors('receiver', () => this.catalog.version++);
  /** The deliveries that run through interceptors, which `close()` can cancel. */
  readonly running = new RunningCalls((error) => error);
  /** The async deliveries, which `close()` waits for. */
  readonly pending: PendingWork;
  /** Cancelled when the bus has closed. */
  readonly scope = new CancelScope();
  readonly #used = this.interceptors.used;

  constructor(catalog: Catalog, report: ErrorListener) {
    this.catalog = catalog;
    this.report = report;
    this.observers = new Listeners(report);
    this.pending = new PendingWork(report);
  }

  get isClosed(): boolean {
    return this.scope.reason !== undefined;
  }

  checkOpen(): void {
    if (this.isClosed) throw new MessagingError('closed', 'The bus is closed.');
  }

  onClose(cancel: () => void): Handle {
    const child = { cancel };
    this.scope.lead(child);
    return handle(() => this.scope.release(child));
  }

  /** Whether the bus or the message class has an interceptor. */
  intercepts(kind: Kind | undefined): boolean {
    if (this.#used.size > 0) return true;
    return kind !== undefined && this.catalog.attachmentsOf(kind).length > 0;
  }

  /** Tells the observers that a subscriber, or the publishing itself, has failed. Returns the error. */
  failed<E>(envelope: Envelope, error: E): E {
    this.observers.emit({ step: 'failed', envelope, error });
    return error;
  }

  /** Tells the observers how many subscribers a message has reached. */
  dispatched(envelope: Envelope, delivered: number): void {
    if (this.observers.size > 0) this.observers.emit({ step: 'dispatched', envelope, delivered });
  }
}
