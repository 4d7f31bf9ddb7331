const SLOTS = 256;

/**
 * The running calls of one link, by their ids. A Map that is filled and emptied at this rate keeps
 * rebuilding itself, and its discarded copies keep finished calls alive until a full collection.
 * Ids count up, so nearly every call finds a free slot in an array instead.
 */
export class CallTable<Call extends { readonly key: number }> {
  size = 0;
  #slots: (Call | undefined)[] = [undefined];
  #overflow: Map<unknown, Call> | undefined;

  get(key: unknown): Call | undefined {
    const call = typeof key === 'number' ? this.#slots[this.#indexOf(key)] : undefined;
    return call !== undefined && call.key === key ? call : this.#overflow?.get(key);
  }

  add(call: Call): void {
    // An idle or lightly used link keeps its one slot.
    if (this.size++ === 1 && this.#slots.length === 1) this.#widen();
    const index = this.#indexOf(call.key);
    if (this.#slots[index] === undefined) this.#slots[index] = call;
    else (this.#overflow ??= new Map()).set(call.key, call);
  }

  /** Returns whether the call was in the table. */
  delete(call: Call): boolean {
    const index = this.#indexOf(call.key);
    if (this.#slots[index] === call) this.#slots[index] = undefined;
    else if (!this.#overflow?.delete(call.key)) return false;
    this.size--;
    return true;
  }

  /** A snapshot. */
  values(): Call[] {
    return [
      ...this.#slots.filter((call) => call !== undefined),
      ...(this.#overflow?.values() ?? []),
    ];
  }

  #indexOf(key: number): number {
    return key & (this.#slots.length - 1);
  }

  #widen(): void {
    const [only] = this.#slots;
    this.#slots = new Array<Call | undefined>(SLOTS).fill(undefined);
    if (only) this.#slots[this.#indexOf(only.key)] = only;
  }
}
