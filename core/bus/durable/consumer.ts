import { outsideTransaction } from '../../async/ambient-transaction';
import { withoutContext } from '../../async/async-context';
import { PendingWork } from '../../async/pending-work';
import { Semaphore } from '../../async/semaphore';
import { Wakeup } from '../../async/wakeup';
import type { Claim, ClaimOptions, Store } from '../../store/store';
import { onClockJump } from '../../util/clock';
import { Timer, yieldPeriodically } from '../../util/timer';
import { HeldClaim, type Terms } from './held-claim';
import type { Poller } from './poller';

const PAUSE_AFTER_FAULT = 1000;
// While handlers take no longer than this, the consumer prefetches, so that many deliveries
// share a commit.
const QUICK_MS = 1;
const MAX_PREFETCH = 63;
// A claim that has waited so long behind a slow handler is given back, for another process to take.
const MAX_PREFETCH_WAIT_MS = 100;

/** The pending write of a delivery's outcome, if there is one. The next claim can share its commit. */
export interface Outcome {
  readonly written?: Promise<void>;
}

/** What a {@link Consumer} claims, and what it does with each claim. */
export interface Job extends Pick<ClaimOptions, 'skips'> {
  readonly name: string;
  readonly concurrency: number;
  readonly lease: number;
  /** Runs before each claim. */
  prepare(): Promise<void> | undefined;
  work(held: HeldClaim): Promise<Outcome>;
}

/** What a {@link Consumer} needs from its pool. */
export interface ConsumerOptions extends Job, Terms {
  readonly store: Store;
  readonly poller: Poller;
  isPaused(): boolean;
  /** Whether to poll for messages that other processes add. */
  shouldPoll(): boolean;
  /** Called when a claim is back in the store, where another consumer may take it. */
  onGivenBack(): void;
}

/** Until when a consumer sleeps, if nothing wakes it. */
type Rest = { readonly until: number; readonly polls?: boolean } | undefined;

/**
 * Claims one durable name's deliveries from the store, runs them, and renews their leases.
 *
 * A running consumer alternates between claiming and sleeping. It sleeps until `wake()`, the next
 * due time or a poll that finds work, and claims nothing while the bus is paused or `concurrency`
 * claims are held. `stop()` is final: claiming ends, and the running handlers finish.
 *
 * A claim is first prefetched (waiting for a permit), then running, then being written. A
 * prefetched claim goes back to the store if the consumer stops, the bus pauses, or the wait
 * is too long (an abandoned claim has no such limit). `giveUp()` returns the running claims too.
 */
export class Consumer {
  readonly #options: ConsumerOptions;
  readonly #wakeup = new Wakeup();
  readonly #held = new Set<HeldClaim>();
  /** The claim of each message that is here, until its outcome is written. */
  readonly #byId = new Map<string, HeldClaim>();
  readonly #drains: (() => void)[] = [];
  readonly #pending: PendingWork;
  readonly #loop: Promise<void>;
  readonly #permits: Semaphore;
  #claiming = new AbortController();
  #prefetch = 0;
  /** How many claims have found work since the consumer last slept until its timer fired. */
  #busyRounds = 0;
  #renewal: Timer | undefined;
  #isStopped = false;

  constructor(options: ConsumerOptions) {
    this.#options = options;
    this.#pending = new PendingWork(options.report);
    this.#permits = new Semaphore(options.concurrency);
    this.#loop = outsideTransaction(() => this.#run());
  }

  /** Tells the consumer that there may be work, or that its bus has changed state. */
  readonly wake = (): void => {
    if (this.#isResting) this.#claiming.abort();
    this.#wakeup.notify();
  };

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
    for (const held of claims) this.#letGo(held);
    const kept = claims.filter(({ isLost }) => !isLost);
    await Promise.all(kept.map((held) => held.giveBack().catch(this.#options.report)));
  }

  get #isResting(): boolean {
    return this.#isStopped || this.#options.isPaused();
  }

  async #run(): Promise<void> {
    while (!this.#isStopped) {
      let rest: Rest;
      try {
        await this.#options.prepare();
        rest = await this.#claimSome();
      } catch (error) {
        if (!this.#isStopped) this.#options.report(error);
        rest = { until: Date.now() + PAUSE_AFTER_FAULT };
      }
      if (rest && this.#pending.size === 0) for (const resolve of this.#drains.splice(0)) resolve();
      else if (this.#drains.length > 0) void this.#pending.settled().then(this.wake);
      await (rest && this.#sleep(rest));
      if (rest && Date.now() >= rest.until) this.#busyRounds = 0;
      // Not after a lone message, or a user's fake clock would move on before the retry's timer is set.
      if (this.#busyRounds > 1) await yieldPeriodically();
    }
    for (const resolve of this.#drains) resolve();
  }

  async #sleep({ until, polls }: NonNullable<Rest>): Promise<void> {
    const { poller, name } = this.#options;
    const stops = [
      polls && poller.watch(name, this.wake),
      until < Infinity && onClockJump(this.wake),
    ];
    await this.#wakeup.wait(until - Date.now());
    for (const stop of stops) if (stop) stop();
  }

  /** Claims what there is room for. Returns undefined if there may be more at once. */
  async #claimSome(): Promise<Rest> {
    const { store, name, concurrency, lease, skips } = this.#options;
    const room = concurrency + this.#prefetch - this.#held.size;
    if (this.#held.size >= concurrency || this.#isResting) return { until: Infinity };
    if (this.#claiming.signal.aborted) this.#claiming = new AbortController();
    let taken = 0;
    const take = (claim: Claim) => {
      taken++;
      this.#pending.add(this.#deliver(claim));
    };
    const options = { isTentative: true, skips, signal: this.#claiming.signal };
    const until = (await store.claim(name, room, lease, take, options)) ?? Infinity;
    const polls = store.pollInterval < Infinity && (until < Infinity || this.#options.shouldPoll());
    const hasMore = taken === room || until <= Date.now() || (polls && store.pollInterval === 0);
    if (hasMore || taken > 0) this.#busyRounds++;
    return hasMore ? undefined : { until, polls };
  }

  async #deliver(claim: Claim): Promise<void> {
    const { id } = claim.message;
    const running = this.#byId.get(id);
    // A renewal can be delayed, as by the handler's own transaction, and this consumer then
    // reclaims its own message. The message must not run twice here.
    if (claim.wasAbandoned && running && !running.isLost) return running.continueWith(claim);
    const held = new HeldClaim(claim, this.#options);
    this.#byId.set(id, held);
    this.#held.add(held);
    this.#renewal ??= new Timer(this.#options.lease / 3, () => this.#renew());
    let written;
    try {
      written = (await this.#outcomeOf(held)).written;
    } finally {
      this.#letGo(held);
      await written?.catch(this.#options.report);
      if (this.#byId.get(id) === held) this.#byId.delete(id);
      this.wake();
    }
  }

  async #outcomeOf(held: HeldClaim): Promise<Outcome> {
    const hasPermit = await this.#permits.acquire(
      undefined,
      held.wasAbandoned ? Infinity : MAX_PREFETCH_WAIT_MS,
    );
    const start = Date.now();
    try {
      const isHeld = !hasPermit || held.isHeld();
      // A closing bus may have given the claim back already.
      if (!(isHeld === true || (await isHeld)) || !this.#held.has(held)) return {};
      if (hasPermit && !this.#isResting)
        return await withoutContext(() => this.#options.work(held));
      const written = held.giveBack().then(() => this.#options.onGivenBack());
      // Where a claim can lose its place, the next claim must not overtake its return.
      if (this.#options.store.allowsPrefetch === false) await written.catch(() => {});
      return { written };
    } finally {
      const isQuick = hasPermit && Date.now() - start <= QUICK_MS;
      const most = this.#options.store.allowsPrefetch === false ? 0 : MAX_PREFETCH;
      this.#prefetch = isQuick ? Math.min(2 * this.#prefetch + 1, most) : 0;
      if (hasPermit) this.#permits.release();
    }
  }

  #letGo(held: HeldClaim): void {
    this.#held.delete(held);
    this.wake();
    if (this.#held.size > 0) return;
    this.#renewal?.stop();
    this.#renewal = undefined;
  }

  #renew(): void {
    this.#renewal = new Timer(this.#options.lease / 3, () => this.#renew());
    for (const held of this.#held) this.#pending.add(held.renew());
  }
}
