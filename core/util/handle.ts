/// <reference lib="esnext.disposable" preserve="true" />
import { List, unlink } from './collections';
import { safely, type ErrorListener } from './error-listener';

/** Undoes the call that returned it, through `dispose()` or at the end of a `using` block. */
export interface Handle extends Disposable {
  dispose(): void;
}

/** `Symbol.dispose`, or the fallback symbol that compilers use on runtimes without it. */
export const DISPOSE: typeof Symbol.dispose =
  (Symbol as Partial<SymbolConstructor>).dispose ??
  (Symbol.for('Symbol.dispose') as typeof Symbol.dispose);

/** `Symbol.asyncDispose`, or its fallback. */
export const ASYNC_DISPOSE: typeof Symbol.asyncDispose =
  (Symbol as Partial<SymbolConstructor>).asyncDispose ??
  (Symbol.for('Symbol.asyncDispose') as typeof Symbol.asyncDispose);

/** A handle that runs `undo` once. */
export function handle(undo: () => void): Handle {
  let pending: (() => void) | undefined = undo;
  const dispose = () => {
    const run = pending;
    pending = undefined;
    run?.();
  };
  return { dispose, [DISPOSE]: dispose };
}

/** Callbacks for one kind of event. A callback that throws is reported, and the rest still run. */
export class Listeners<Event> {
  readonly #listeners = new List<(event: Event) => unknown>();
  readonly #report: ErrorListener | undefined;

  constructor(report?: ErrorListener) {
    this.#report = report;
  }

  get size(): number {
    return this.#listeners.size;
  }

  add(listener: (event: Event) => unknown): Handle {
    const place = this.#listeners.add(listener);
    return handle(() => unlink(place));
  }

  emit(event: Event): void {
    for (const listener of this.#listeners.values()) safely(() => listener(event), this.#report);
  }
}
