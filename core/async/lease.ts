// A handler that waits for something which nobody can settle any more is collected, and never ends.
const collected = new FinalizationRegistry<Lease>((lease) => lease.end());

/**
 * A reference count on a resource, which is given back when the last holder releases the lease. The
 * creator is the first holder.
 */
export class Lease {
  #holders = 1;
  readonly #giveBack: () => void;

  constructor(giveBack: () => void) {
    this.#giveBack = giveBack;
  }

  retain(): void {
    if (this.#holders > 0) this.#holders++;
  }

  /** Holds the lease until `work` has settled. */
  retainDuring(work: Promise<unknown>): void {
    const release = () => this.release();
    this.retain();
    work.then(release, release);
  }

  release(): void {
    if (this.#holders === 1) this.end();
    else if (this.#holders > 0) this.#holders--;
  }

  /**
   * Releases one hold. If other holders remain, the lease also ends when `owner`, which they refer
   * to, is garbage-collected.
   */
  releaseWith(owner: object): void {
    if (this.#holders > 1) collected.register(owner, this);
    this.release();
  }

  /** Returns a child lease, which counts as one holder of this lease. */
  share(): Lease {
    this.retain();
    return new Lease(() => this.release());
  }

  end(): void {
    if (this.#holders === 0) return;
    this.#holders = 0;
    this.#giveBack();
  }
}
