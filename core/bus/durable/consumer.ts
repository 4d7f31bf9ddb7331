import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import { PendingWork } from '../../async/pending-work';
import { Semaphore } from '../../async/semaphore';
import { Wakeup } from '../../async/wakeup';
import type { Claim, Store } from '../../store/store';
import type { ErrorListener } from '../../util/error-listener';
import { Timer, yieldPeriodically } from '../../util/timer';

const PAUSE_AFTER_FAULT = 1000;
// While handlers take no longer than this, the consumer prefetches, so that many deliveries
// share a commit.
const QUICK_MS = 1;
const MAX_PREFETCH = 63;
// A claim that has waited so long behind a slow handler is given back, for another process to take.
const MAX_PREFETCH_WAIT_MS = 100;

/** What a {@link Consumer} needs from its pool. */
export interface ConsumerOptions {
  readonly store: Store;
  readonly name: string;
  readonly concurrency: number;
  readonly lease: number;
  readonly report: ErrorListener;
  /** Resolves when the store has registered the durable name. */
  prepare(): Promise<void>;
  isPaused(): boolean;
  /** Whether to poll for messages that other processes add. */
  shouldPoll(): boolean;
  /** Called when a claim is back in the store, where another consumer may take it. */
  onGivenBack(): void;
  /**
   * Delivers a claim. Returns the pending write of the outcome (the acknowledgement), so that the
   * next claim can share its commit.
   */
  work(claim: Claim): Promise<{ written: Promise<void> }>;
}

/**
 * Claims one durable name's deliveries from the store, runs them, and renews their leases.
 *
 * A running consumer alternates between claiming and sleeping. It sleeps until `wake()`, the next
 * due time or the next poll, and claims nothing while the bus is paused or `concurrency` claims are
 * held. `stop()` is final: claiming ends, and the running handlers finish.
 *
 * A claim is first prefetched (waiting for a permit), then running, then being written. A
 * prefetched claim goes back to the store if the consumer stops, the bus pauses, or the wait
 * is too long (an abandoned claim has no such limit). `giveUp()` returns the running claims too.
 */
export class Consumer {
  readonly #options: ConsumerOptions;
  readonly #wakeup = new Wakeup();
  readonly #held = new Set<Claim>();
  /** The claim to renew for each message that is here, until its outcome is written. */
  readonly #leases = new Map<string, Claim>();
  readonly #drains: (() => void)[] = [];
  readonly #pending: PendingWork;
  readonly #loop: Promise<void>;
  readonly #permits: Semaphore;
  #prefetch = 0;
  #renewal: Timer | undefined;
  #isStopped = false;

  constructor(options: ConsumerOptions) {
    this.#options = options;
    this.#pending = new PendingWork(options.report);
    this.#permits = new Semaphore(options.concurrency);
    this.#loop = outsideTransaction(() => this.#run());
  }

  /** Tells the consumer that there may be work. */
  wake(): void {
    this.#wakeup.notify();
  }

  /** Stops claiming, and resolves when the held claims have been delivered or given back. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.wake();
    await this.#loop;
    await this.#pending.settled();
  }

  /** Resolves when the consumer holds no claim, and has found nothing more that is due. */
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

  /** Claims what there is room for, and returns how many milliseconds to sleep afterwards. */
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
    // A renewal can be delayed, as by the handler's own transaction, and this consumer then
    // reclaims its own message. The message must not run twice here.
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
    const hasPermit = await this.#permits.acquire(
      undefined,
      claim.wasAbandoned ? Infinity : MAX_PREFETCH_WAIT_MS,
    );
    const start = Date.now();
    try {
      // A closing bus has given the claim back already.
      if (!this.#held.has(claim)) return {};
      if (!hasPermit || this.#isStopped || this.#options.isPaused())
        return { written: giveBack(claim).then(() => this.#options.onGivenBack()) };
      return await withoutContext(() => this.#options.work(claim));
    } finally {
      const isQuick = hasPermit && Date.now() - start <= QUICK_MS;
      this.#prefetch = isQuick ? Math.min(2 * this.#prefetch + 1, MAX_PREFETCH) : 0;
      if (hasPermit) this.#permits.release();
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

/** Gives a claim back to the store, without counting an attempt. */
export function giveBack(claim: Claim): Promise<void> {
  return claim.postpone(Date.now(), claim.wasAbandoned ? claim.attempts : claim.attempts - 1);
}
