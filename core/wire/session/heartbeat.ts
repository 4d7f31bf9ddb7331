import { Timer } from '../../util/timer';
import type { Settings } from '../settings';

/**
 * Notices a silent peer. Silence is counted in the waits that were planned, not on the clock, so
 * the time that this end spent asleep or throttled is not held against the far one.
 */
export class Heartbeat {
  readonly #settings: Settings;
  readonly #ping: () => void;
  readonly #expire: () => void;
  #timer: Timer | undefined;
  #heardAt: number | undefined;
  #silence = 0;
  #hadLastChance = false;
  #isMidFrame = false;

  constructor(settings: Settings, ping: () => void, expire: () => void) {
    this.#settings = settings;
    this.#ping = ping;
    this.#expire = expire;
    this.#wait(settings.pingInterval);
  }

  /** Part of a frame means that the far end's own pings may be stuck behind the rest. */
  heard(isWholeFrame: boolean): void {
    this.#isMidFrame = !isWholeFrame;
    this.#heardAt = Date.now();
  }

  stop(): void {
    this.#timer?.stop();
  }

  #wait(ms: number): void {
    const due = Date.now() + ms;
    this.#timer = new Timer(ms, () => this.#check(ms, Date.now() - due));
  }

  #check(waited: number, lateBy: number): void {
    const { pingInterval, silenceTimeout } = this.#settings;
    if (this.#heardAt === undefined) {
      this.#silence += waited;
    } else {
      this.#silence = Math.max(0, Math.min(Date.now() - this.#heardAt, waited));
      this.#heardAt = undefined;
      this.#hadLastChance = false;
    }
    if (this.#silence < pingInterval) {
      this.#wait(pingInterval - this.#silence);
      if (!this.#isMidFrame) return;
    } else if (this.#silence < silenceTimeout) {
      this.#wait(Math.min(pingInterval, silenceTimeout - this.#silence));
    } else if (lateBy > pingInterval / 2 && !this.#hadLastChance) {
      this.#hadLastChance = true;
      this.#wait(pingInterval);
    } else {
      return this.#expire();
    }
    this.#ping();
  }
}
