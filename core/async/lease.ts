// A handler that waits for something which nobody can settle any more is collected, and never ends.
const collected = new FinalizationRegistry<Lease>((lease) => lease.end());

/** Something that several parties hold, and that is given back when the last has let go. Its maker is the first. */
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

  /** Lets go. If others still hold the lease, it also ends when `owner`, which they refer to, is collected. */
  releaseWith(owner: object): void {
    if (this.#holders > 1) collected.register(owner, this);
    this.release();
  }

  /** A lease of its own for one of the holders. */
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
