import { textOf } from '../../util/text';
import { FrameBatcher } from '../flow/frame-batcher';
import { LEAST_BACKLOG_BYTES, type Backlog } from '../flow/memory';
import type { Host } from '../host';
import { ServedCalls } from '../inbound/served-calls';
import type { Frame, Link, LinkEnding, LinkEvents } from '../link';
import { SentStreams } from '../streams/sent-streams';
import { Heartbeat } from './heartbeat';

/**
 * The life of one link, whichever dialect is spoken on it.
 *
 * A session starts without a link, is open after `attach()`, and ends exactly once. `end()` ends it
 * from this side, after the waiting frames are sent. `closed()` ends it abruptly: the link was
 * lost or silent, or the peer was dropped. An exchange also ends by itself once it is idle. Either
 * way the link is closed, the host is told, and the remaining calls are abandoned. An ended
 * session ignores frames, and closes a link that is attached late.
 */
export abstract class Session implements LinkEvents {
  readonly batcher: FrameBatcher;
  protected readonly host: Host;
  protected readonly served: ServedCalls;
  protected readonly sentStreams: SentStreams;
  protected hasEnded = false;
  #heartbeat: Heartbeat | undefined;
  #isReading = false;
  #awaitsLastRead = false;
  #arrivedBytes = 0;
  #arriving: Backlog | undefined;
  #answered: Promise<void> | undefined;
  #onAnswered: (() => void) | undefined;

  constructor(host: Host) {
    this.host = host;
    this.batcher = new FrameBatcher(host.settings.memory, (error, isDropped) =>
      isDropped ? this.drop(error) : this.closed(textOf(error)),
    );
    const onSettled = () => this.endIfDone();
    this.sentStreams = new SentStreams(host, this.batcher, onSettled);
    this.served = new ServedCalls(host, this.batcher, this.sentStreams, onSettled);
  }

  attach(link: Link): void {
    if (this.hasEnded) link.close(true);
    else this.batcher.link = link;
  }

  frame(frame: Frame): void {
    if (this.hasEnded) return;
    this.#heartbeat?.heard(true);
    this.#arriving?.set(0);
    this.#arrivedBytes = 0;
    this.#isReading = true;
    try {
      this.read(frame);
    } catch (error) {
      this.host.settings.report(error);
      this.end(textOf(error));
    }
    this.#isReading = false;
    this.endIfDone();
  }

  heard(): void {
    this.#heartbeat?.heard(false);
  }

  arriving(bytes: number): void {
    if ((this.#arrivedBytes += bytes) < LEAST_BACKLOG_BYTES || this.hasEnded) return;
    this.#arriving ??= this.host.settings.memory.backlog((error) => this.drop(error));
    this.#arriving.grow(this.#arrivedBytes);
  }

  drained(): void {
    this.batcher.drained();
    if (this.#awaitsLastRead) this.endIfDone();
  }

  closed(why = 'the link closed.', ending: LinkEnding = {}): void {
    this.#finish(why, ending, true);
  }

  /** Ends the session from this side, after what is waiting to be sent. */
  end(why: string): void {
    this.sentStreams.abortResults(why);
    this.batcher.flush();
    this.#finish(why, {}, false);
  }

  /** Resolves when every call is answered, with the streams of its result, and the link has drained. */
  async answered(): Promise<void> {
    if (!this.#isAnswered())
      await (this.#answered ??= new Promise((resolve) => (this.#onAnswered = resolve)));
    this.batcher.flush();
    await this.batcher.whenClear();
  }

  /** Ends an exchange that has nothing left to do, not even a reply that is still to be read. */
  endIfDone(): void {
    if (this.#onAnswered && this.#isAnswered()) this.#onAnswered();
    if (!this.host.isExchange || this.#isReading || !this.isIdle()) return;
    this.batcher.flush();
    this.#awaitsLastRead = this.batcher.isBacklogged;
    if (!this.#awaitsLastRead) this.end('it is done.');
  }

  /** Handles a frame. A throw ends the session. */
  protected abstract read(frame: Frame): void;

  /** Ends the link of a peer that holds memory which others need. */
  protected drop(error: unknown): void {
    this.host.settings.report(error);
    this.closed(textOf(error));
  }

  protected isIdle(): boolean {
    return this.#isAnswered();
  }

  #isAnswered(): boolean {
    return this.served.size === 0 && this.sentStreams.results === 0;
  }

  protected abandonCalls(why: string, _ending: LinkEnding): void {
    this.served.abort(why);
    this.sentStreams.abortResults(why);
  }

  protected watchSilence(ping: () => void): void {
    const { settings } = this.host;
    const { batcher } = this;
    if (!settings.network || this.hasEnded) return;
    this.#heartbeat ??= new Heartbeat(
      settings,
      () => (batcher.link?.ping ? batcher.link.ping() : ping()),
      () => {
        const silence = `the far end was silent for silenceTimeout (${settings.silenceTimeout} ms).`;
        this.closed(`${silence} ${batcher.link?.diagnose?.() ?? ''}`.trim());
      },
    );
  }

  #finish(why: string, ending: LinkEnding, abruptly: boolean): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const link = this.batcher.detach(abruptly);
    this.#arriving?.set(0);
    this.#heartbeat?.stop();
    try {
      link?.close(abruptly);
    } catch (error) {
      this.host.settings.report(error);
    }
    this.host.ended(why, ending);
    this.abandonCalls(why, ending);
  }
}
