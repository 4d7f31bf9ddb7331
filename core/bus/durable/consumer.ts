import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import { PendingWork } from '../../async/pending-work';
import { Semaphore } from '../../async/semaphore';
import { Wakeup } from '../../async/wakeup';
import type { Claim, Store } from '../../store/store';
import type { ErrorListener } from '../../util/error-listener';
import { Timer, yieldPeriodically } from '../../util/timer';

const PAUSE_AFTER_FAULT = 1000;
// While handlers take no longer than this, the loop claims ahead, so that many deliveries share a commit.
const QUICK_MS = 1;
const MAX_PREFETCH = 63;
// A claim that has waited so long behind a slow handler is given back, for another process to take.
const MAX_PREFETCH_WAIT_MS = 100;

/** What one delivery loop does. */
export interface ConsumerOptions {
  readonly store: Store;
  readonly name: string;
  readonly concurrency: number;
  readonly lease: number;
  readonly report: ErrorListener;
  /** Resolves when the store knows the name. */
  prepare(): Promise<void>;
  isPaused(): boolean;
  /** Whether it is worth looking for what other processes add. */
  shouldPoll(): boolean;
  /** A claim has gone back to the store, where another loop may want it. */
  onGivenBack(): void;
  /** Delivers a claim. It gives the store's write of the outcome, so that the next claim can share its commit. */
  work(claim: Claim): Promise<{ written: Promise<void> }>;
}

/** The one delivery loop. It claims as much as it can run, and keeps those claims alive. */
export class Consumer {
  readonly #options: ConsumerOptions;
  readonly #wakeup = new Wakeup();
  readonly #held = new Set<Claim>();
  /** The claim to renew for each message that is here, until its outcome is written. */
  readonly #leases = new Map<string, Claim>();
  readonly #drains: (() => void)[] = [];
  readonly #pending: PendingWork;
  readonly #loop: Promise<void>;
  readonly #slots: Semaphore;
  #prefetch = 0;
  #renewal: Timer | undefined;
  #isStopped = false;

  constructor(options: ConsumerOptions) {
    this.#options = options;
    this.#pending = new PendingWork(options.report);
    this.#slots = new Semaphore(options.concurrency);
    this.#loop = outsideTransaction(() => this.#run());
  }

  /** There may be work. */
  wake(): void {
    this.#wakeup.notify();
  }

  /** Claims no more, and resolves when what it holds has been delivered. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.wake();
    await this.#loop;
    await this.#pending.settled();
  }

  /** Resolves when it holds nothing, and has found nothing more that is due. */
  async drained(): Promise<void> {
    if (this.#isStopped) return;
    await new Promise<void>((resolve) => {
      this.#drains.push(resolve);
      this.wake();
    });
  }

  /** Gives back the claims of the handlers that have not finished, for another process to take at once. */
  async giveUp(): Promise<void> {
    const claims = [...this.#held];
    for (const claim of claims) this.#letGo(claim);
    await Promise.all(claims.map((claim) => giveBack(claim).catch(this.#options.report)));
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) {
      let pause = PAUSE_AFTER_FAULT;
      try {
        await this.#options.prepare();
        pause = await this.#claimSome();
      } catch (error) {
        if (!this.#isStopped) this.#options.report(error);
      }
      if (pause > 0 && this.#pending.size === 0)
        for (const resolve of this.#drains.splice(0)) resolve();
      else if (this.#drains.length > 0) void this.#pending.settled().then(() => this.wake());
      await (pause > 0 ? this.#wakeup.wait(pause) : undefined);
      await yieldPeriodically();
    }
    for (const resolve of this.#drains) resolve();
  }

  /** Gives how long to sleep afterwards. */
  async #claimSome(): Promise<number> {
    const { store, name, concurrency, lease } = this.#options;
    const room = concurrency + this.#prefetch - this.#held.size;
    if (this.#held.size >= concurrency || this.#isStopped || this.#options.isPaused())
      return Infinity;
    let taken = 0;
    const wakeAt = await store.claim(name, room, lease, (claim) => {
      taken++;
      this.#pending.add(this.#deliver(claim));
    });
    if (taken === room) return 0;
    const poll = wakeAt !== undefined || this.#options.shouldPoll() ? store.pollInterval : Infinity;
    return Math.min(poll, (wakeAt ?? Infinity) - Date.now());
  }

  async #deliver(claim: Claim): Promise<void> {
    const { id } = claim.message;
    // A renewal can be held up, as by the handler's own transaction. The message is then not run again here.
    const isOwn = claim.wasAbandoned && this.#leases.has(id);
    this.#leases.set(id, claim);
    if (isOwn) return;
    this.#held.add(claim);
    this.#renewal ??= new Timer(this.#options.lease / 3, () => this.#renew());
    let written;
    try {
      written = (await this.#outcomeOf(claim)).written;
    } finally {
      this.#letGo(claim);
      await written?.catch(this.#options.report);
      if (!this.#held.has(this.#leases.get(id)!)) this.#leases.delete(id);
      this.wake();
    }
  }

  async #outcomeOf(claim: Claim): Promise<{ written?: Promise<void> }> {
    const hasTurn = await this.#slots.acquire(
      undefined,
      claim.wasAbandoned ? Infinity : MAX_PREFETCH_WAIT_MS,
    );
    const start = Date.now();
    try {
      // A closing bus has given it back already.
      if (!this.#held.has(claim)) return {};
      if (!hasTurn || this.#isStopped || this.#options.isPaused())
        return { written: giveBack(claim).then(() => this.#options.onGivenBack()) };
      return await withoutContext(() => this.#options.work(claim));
    } finally {
      const isQuick = hasTurn && Date.now() - start <= QUICK_MS;
      this.#prefetch = isQuick ? Math.min(2 * this.#prefetch + 1, MAX_PREFETCH) : 0;
      if (hasTurn) this.#slots.release();
    }
  }

  #letGo(claim: Claim): void {
    this.#held.delete(claim);
    this.wake();
    if (this.#held.size > 0) return;
    this.#renewal?.stop();
    this.#renewal = undefined;
  }

  #renew(): void {
    this.#renewal = new Timer(this.#options.lease / 3, () => this.#renew());
    for (const { message } of this.#held)
      this.#pending.add(this.#leases.get(message.id)?.extend() ?? Promise.resolve());
  }
}

/** Returns a claim as if it had not been made. */
export function giveBack(claim: Claim): Promise<void> {
  return claim.postpone(Date.now(), claim.wasAbandoned ? claim.attempts : claim.attempts - 1);
}
