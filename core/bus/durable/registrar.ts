import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import { MessagingError } from '../../errors/messaging-error';
import { matches } from '../../messages/match';
import type { Store } from '../../store/store';
import { getOrCreate } from '../../util/collections';
import { quote } from '../../util/text';
import { Timer } from '../../util/timer';
import { CHECK_MS, RegisteredName, type Selection } from './registered-name';

type Names = ReadonlyMap<string, RegisteredName>;

/** Keeps the durable names of all the buses on one store registered, for as long as they are subscribed. */
export class Registrar {
  readonly #store: Store;
  readonly #onWritten: (names: Iterable<string>) => void;
  readonly #names = new Map<string, RegisteredName>();
  readonly #unregistered = new Map<string, RegisteredName>();
  #registering: Promise<void> | undefined;
  #timer: Timer | undefined;

  constructor(store: Store, onWritten: (names: Iterable<string>) => void) {
    this.#store = store;
    this.#onWritten = onWritten;
  }

  /** Makes a name collect what `selection` covers, until the returned function is called. */
  add(name: string, selection: Selection): () => void {
    const { isVolatile } = this.#store;
    const narrowsAtOnce = !!isVolatile || !this.#store.filters;
    const entry = getOrCreate(this.#names, name, () => new RegisteredName(narrowsAtOnce));
    entry.add(selection);
    this.#unregistered.set(name, entry);
    this.#schedule();
    return () => {
      entry.remove(selection);
      this.#forgetIfUnused(name, entry);
      if (isVolatile && entry.selections.size > 0) void this.#check(new Map([[name, entry]]));
    };
  }

  /** Resolves when every durable name is registered. Undefined if that is so already. */
  registered(): Promise<void> | undefined {
    if (this.#unregistered.size === 0) return undefined;
    this.#registering ??= outsideTransaction(() => this.#registerPending());
    return this.#registering.then(() => this.registered());
  }

  /**
   * Registers inside the caller's transaction, for which `registered` would wait. The names still
   * count as unregistered, in case the transaction rolls back.
   */
  registerWithin(): Promise<void> | undefined {
    return this.#unregistered.size > 0 ? this.#write(this.#unregistered) : undefined;
  }

  /** Whether a name collects a topic, as far as is known without asking the store. */
  collects(name: string, topic: string): boolean {
    return matches(this.#names.get(name)?.stored ?? [], topic);
  }

  /** Whether a name collects a topic, even if another process has only just made it do so. */
  async collectsNow(name: string, topic: string): Promise<boolean> {
    if (this.collects(name, topic)) return true;
    const [stored = [], entry] = [
      (await this.#store.filters?.())?.get(name),
      this.#names.get(name),
    ];
    const isCollected = matches([...stored, ...(entry?.wanted ?? [])], topic);
    if (entry && isCollected) entry.saw(stored);
    return isCollected;
  }

  /** Registers a name again that has just been removed, if another bus here still subscribes to it. */
  async restore(name: string): Promise<void> {
    const entry = this.#names.get(name);
    if (entry) await this.#check(new Map([[name, entry]]));
  }

  async #registerPending(): Promise<void> {
    // Names that are subscribed together are registered together, and all get the messages that wait.
    await Promise.resolve();
    const names = new Map(this.#unregistered);
    const selections = [...names].map(
      ([name, entry]) => [name, entry, [...entry.pending]] as const,
    );
    try {
      await this.#write(names);
    } finally {
      this.#registering = undefined;
    }
    for (const [name, entry, registered] of selections) {
      for (const selection of registered) entry.pending.delete(selection);
      if (entry.pending.size === 0) this.#unregistered.delete(name);
      this.#forgetIfUnused(name, entry);
    }
  }

  async #write(names: Names): Promise<void> {
    const filters = new Map([...names].map(([name, { wanted }]) => [name, wanted]));
    if (!this.#store.filters) for (const entry of names.values()) entry.saw(entry.wanted);
    await this.#store.register(filters, (name, stored) => {
      const entry = names.get(name)!;
      return entry.saw(entry.merge(stored));
    });
    this.#onWritten(names.keys());
  }

  #forgetIfUnused(name: string, { selections, pending }: RegisteredName): void {
    if (selections.size + pending.size === 0) this.#names.delete(name);
    if (this.#names.size > 0) return;
    this.#timer?.stop();
    this.#timer = undefined;
  }

  #schedule(): void {
    if (this.#timer || this.#names.size === 0) return;
    if (this.#store.isVolatile || !this.#store.filters) return;
    const check = async () => {
      await this.#check(this.#names);
      if (this.#timer === timer) this.#timer = undefined;
      this.#schedule();
    };
    const timer = withoutContext(() => new Timer(CHECK_MS, () => void outsideTransaction(check)));
    (this.#timer = timer).unref();
  }

  async #check(names: Names): Promise<void> {
    // Names that are registered during the read may be missing from its answer.
    const known = [...names].filter(([, { pending }]) => pending.size === 0);
    // The consumers report a store that cannot be read.
    const filters = await this.#store.filters?.().catch(() => undefined);
    const isOutdated = ([name, entry]: [string, RegisteredName]) =>
      entry.pending.size === 0 &&
      entry.selections.size > 0 &&
      entry.check(filters?.get(name) ?? []);
    const outdated = new Map(filters ? known.filter(isOutdated) : []);
    if (outdated.size === 0) return;
    const losses = [...outdated].flatMap(([name, entry]) => lossOf(name, entry) ?? []);
    try {
      await this.#write(outdated);
      for (const [entry, error] of losses) tell([entry], error);
    } catch (error) {
      tell(outdated.values(), error);
    }
  }
}

function lossOf(name: string, entry: RegisteredName): [[RegisteredName, Error]] | undefined {
  const [first] = entry.missing();
  if (!first) return undefined;
  const text =
    `The store had stopped collecting ${quote(first.name ?? first.pattern)} for "${name}", which is subscribed here. ` +
    'The name is registered again, but may have missed messages.';
  return [[entry, new MessagingError('unavailable', text)]];
}

/** Reports an error once to each bus that subscribes to any of these names. */
function tell(entries: Iterable<RegisteredName>, error: unknown): void {
  const selections = [...entries].flatMap((entry) => [...entry.selections]);
  for (const report of new Set(selections.map(({ report }) => report))) report(error);
}
