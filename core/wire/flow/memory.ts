// One bound on what all peers together make a receiver hold. It counts two things:
// - Calls, from their arrival until their handlers end. A call that does not fit is refused.
// - Backlogs: replies that are not read yet, and messages that have partly arrived. A handler that
//   is running cannot be held back, so backlogs can take the total past the bound. That is pressure,
//   under which new work waits, and the peers whose backlogs do not move are dropped.
import { withoutContext } from '../../async/async-context';
import { Lease } from '../../async/lease';
import { bytesWhenParsed } from '../../codec/json-text';
import { MessagingError } from '../../errors/messaging-error';
import { List, unlink, type ListNode } from '../../util/collections';
import { nodeBuiltin } from '../../util/node-builtin';
import { quote } from '../../util/text';
import { Timer } from '../../util/timer';

/** A backlog is not counted below this size, at which every link reports that it has drained. */
export const LEAST_BACKLOG_BYTES = 64 * 1024;

/** What the records of one running call take, with a short message. */
export const CALL_BYTES = 4096;

// The heaviest text takes about sixteen times as much.
const USUAL_BYTES_PER_CHARACTER = 4;

// The last eighth is for peers that hold little, so that a greedy peer locks nobody out.
const COMMON_SHARE = 7 / 8;
const LITTLE_BYTES = 64 * 1024;

// A backlog has stalled after this long, plus the time that its bytes in transit take at this rate.
const STALL_MS = 5000;
const SLOWEST_BYTES_PER_MS = 256;

let heapLimit: number | undefined;

/** The limit of this process's heap, or a modest guess where the runtime does not tell. */
export function limitOfHeap(): number {
  type V8 = { getHeapStatistics?(): { heap_size_limit: number } };
  return (heapLimit ??= nodeBuiltin<V8>('v8')?.getHeapStatistics?.().heap_size_limit || 2 ** 31);
}

/** What a call takes in memory. A short call is not worth measuring. */
export function bytesOfCall(text: string, measured?: number): number {
  return CALL_BYTES + (measured ?? (text.length < 256 ? 0 : bytesWhenParsed(text, Infinity)!));
}

/** The bytes that one peer's calls take, including cancelled calls. */
export interface Account {
  bytes: number;
}

/** Bytes that wait on one peer. */
export interface Backlog {
  /** Counts `bytes` from now on, of which `inTransit` are on their way. A lower count is progress. */
  set(bytes: number, inTransit?: number): void;
  /** Counts `bytes` of a message that is arriving. Each further 64 KiB is progress. */
  grow(bytes: number): void;
}

interface Counted {
  bytes: number;
  inTransit: number;
  movedAt: number;
  place: ListNode<Counted> | undefined;
  readonly drop: (error: MessagingError) => void;
}

/** The bound of `maxTotalBytes`, and what is counted against it. */
export class Memory {
  // A backlog comes and goes with each chunk of a stream, for which a Set would keep rebuilding itself.
  readonly #backlogs = new List<Counted>();
  readonly #chooseLimit: () => number;
  #limit: number | undefined;
  #callBytes = 0;
  #backlogBytes = 0;
  /** Runs only under pressure. */
  #stallCheck: Timer | undefined;

  /** `chooseLimit` is asked on first use, which a sender may never make. */
  constructor(chooseLimit: () => number) {
    this.#chooseLimit = chooseLimit;
  }

  get limit(): number {
    return (this.#limit ??= this.#chooseLimit());
  }

  get isUnderPressure(): boolean {
    return this.#stallCheck !== undefined;
  }

  /**
   * What the call in `text` takes. Measuring costs half as much as parsing, so while the memory is
   * nearly empty the usual size is assumed. That is at worst a sixteenth of the limit too little.
   */
  bytesOf(text: string, measured?: number): number {
    const usual = CALL_BYTES + USUAL_BYTES_PER_CHARACTER * text.length;
    const isNearlyEmpty = this.#callBytes + usual < this.limit / 256;
    return isNearlyEmpty && measured === undefined ? usual : bytesOfCall(text, measured);
  }

  /** Why a value that takes `bytes` can never be held, if that is so. */
  tooLarge(type: string, bytes: number): MessagingError | undefined {
    if (bytes <= this.limit * COMMON_SHARE) return undefined;
    const text = `${quote(type)} would take about ${bytes} bytes of memory, too much for maxTotalBytes (${this.limit}).`;
    return new MessagingError('too_large', text);
  }

  /** Why a peer cannot have a call of `bytes` now, if it cannot. */
  obstacle(type: string, bytes: number, account: Account): MessagingError | undefined {
    const share = account.bytes + bytes <= LITTLE_BYTES ? 1 : COMMON_SHARE;
    if (this.#callBytes + bytes <= this.limit * share) return undefined;
    const text = `${quote(type)} goes past maxTotalBytes (${this.limit}), which running calls have used up.`;
    return this.tooLarge(type, bytes) ?? new MessagingError('overloaded', text);
  }

  /** Whether `bytes` can be set aside for what only speeds work up, and still leave room for calls. */
  canSpare(bytes: number): boolean {
    return this.#callBytes + this.#backlogBytes + bytes <= this.limit / 4;
  }

  /** Counts a call until the lease ends. */
  reserve(bytes: number, account: Account): Lease {
    this.#addCall(bytes, account);
    return new Lease(() => this.#addCall(-bytes, account));
  }

  /** Starts an empty backlog. `drop` must disconnect the peer, and set the backlog to 0. */
  backlog(drop: (error: MessagingError) => void): Backlog {
    const counted: Counted = { bytes: 0, inTransit: 0, movedAt: 0, place: undefined, drop };
    const stepOf = (bytes: number) => Math.floor(bytes / LEAST_BACKLOG_BYTES);
    return {
      set: (bytes, inTransit = 0) => this.#count(counted, bytes, inTransit),
      grow: (bytes) => {
        if (stepOf(bytes) > stepOf(counted.bytes)) counted.movedAt = Date.now();
        this.#count(counted, bytes, 0);
      },
    };
  }

  #addCall(bytes: number, account: Account): void {
    account.bytes += bytes;
    this.#callBytes += bytes;
    if (this.#backlogBytes > 0) this.#changed();
  }

  #count(backlog: Counted, given: number, inTransit: number): void {
    const bytes = given >= LEAST_BACKLOG_BYTES ? given : 0;
    if (bytes === 0 && backlog.bytes === 0) return;
    if (backlog.bytes === 0 || bytes < backlog.bytes) backlog.movedAt = Date.now();
    const hasGrown = bytes > backlog.bytes;
    if (backlog.bytes === 0) backlog.place = this.#backlogs.add(backlog);
    if (bytes === 0) unlink(backlog.place);
    this.#backlogBytes += bytes - backlog.bytes;
    backlog.bytes = bytes;
    backlog.inTransit = inTransit;
    this.#changed();
    // Backlogs lie outside the heap, but the machine's memory ends too.
    const ceiling = Math.max(this.limit, 2 * limitOfHeap());
    if (hasGrown && this.#backlogBytes > ceiling)
      this.#dropDownTo(ceiling, this.#backlogs.values());
  }

  #changed(): void {
    const isOver = this.#callBytes + this.#backlogBytes > this.limit;
    if (isOver === this.isUnderPressure) return;
    this.#stallCheck?.stop();
    this.#stallCheck = isOver ? this.#dropStalledSoon(0) : undefined;
  }

  #dropStalledSoon(ms: number): Timer {
    const hasStalled = ({ movedAt, inTransit }: Counted) =>
      Date.now() - movedAt > STALL_MS + inTransit / SLOWEST_BYTES_PER_MS;
    return new Timer(ms, () => {
      this.#stallCheck = this.#dropStalledSoon(1000);
      this.#dropDownTo(this.limit, this.#backlogs.values().filter(hasStalled));
    });
  }

  /** Drops first the peers that have held the most for the longest. */
  #dropDownTo(bytes: number, candidates: Counted[]): void {
    const now = Date.now();
    const weight = (backlog: Counted) => backlog.bytes * (now - backlog.movedAt + 1);
    for (const backlog of candidates.sort((first, second) => weight(second) - weight(first))) {
      if (this.#callBytes + this.#backlogBytes <= bytes) return;
      const text = `the peer was dropped: ${backlog.bytes} bytes were waiting on it, and memory was past maxTotalBytes (${this.limit}).`;
      withoutContext(() => backlog.drop(new MessagingError('overloaded', text)));
    }
  }
}
