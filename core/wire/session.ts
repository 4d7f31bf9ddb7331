import type { Intake } from '../calls/contracts';
import type { RunInContext } from '../model/async-context';
import type { Peer } from '../model/endpoints';
import { textOf } from '../model/errors';
import { Heartbeat } from './heartbeat';
import type { Frame, Link, LinkEnding, LinkEvents } from './link';
import { Outbox } from './outbox';
import type { Limits } from './protocol';
import { ServedCalls } from './served-calls';
import type { Settings } from './settings';

/** The end that a session belongs to. */
export interface Host {
  readonly settings: Settings;
  /** Undefined while no receiver serves this end. */
  readonly intake?: Intake;
  readonly peer?: Peer;
  /** The one name that may be called, if the transport routed by it. */
  readonly onlyType?: string;
  /** Whether the session ends as soon as it has no call. */
  readonly isExchange?: boolean;
  /** Runs each served call in the async context that it starts in. */
  readonly inContext: RunInContext;
  greeted?(limits: Limits, key: string | undefined): void;
  ended(why: string, ending: LinkEnding): void;
}

/** The life of one link, whichever dialect is spoken on it. */
export abstract class Session implements LinkEvents {
  readonly outbox = new Outbox((error) => this.closed(textOf(error)));
  protected readonly host: Host;
  protected readonly served: ServedCalls;
  protected hasEnded = false;
  #heartbeat: Heartbeat | undefined;
  #isReading = false;

  constructor(host: Host) {
    this.host = host;
    this.served = new ServedCalls(host, this.outbox, () => this.endIfDone());
  }

  attach(link: Link): void {
    if (this.hasEnded) link.close(true);
    else this.outbox.link = link;
  }

  frame(frame: Frame): void {
    if (this.hasEnded) return;
    this.#heartbeat?.heard(true);
    this.#isReading = true;
    try {
      this.read(frame);
      this.#refuseHoarding();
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

  drained(): void {
    this.outbox.drained();
  }

  closed(why = 'the link closed.', ending: LinkEnding = {}): void {
    this.#finish(why, ending, true);
  }

  /** Ends the session from this side, after what is waiting to be sent. */
  end(why: string): void {
    this.outbox.flush();
    this.#finish(why, {}, false);
  }

  /** Ends an exchange that has nothing left to do. */
  endIfDone(): void {
    if (this.host.isExchange && !this.#isReading && this.isIdle()) this.end('it is done.');
  }

  /** Handles a frame. A throw ends the session. */
  protected abstract read(frame: Frame): void;

  protected isIdle(): boolean {
    return this.served.size === 0;
  }

  protected abandonCalls(why: string, _ending: LinkEnding): void {
    this.served.abort(why);
  }

  protected watchSilence(ping: () => void): void {
    const { settings } = this.host;
    if (!settings.network || this.hasEnded) return;
    this.#heartbeat ??= new Heartbeat(
      settings,
      () => (this.outbox.link?.ping ? this.outbox.link.ping() : ping()),
      () => {
        const silence = `the far end was silent for silenceTimeout (${settings.silenceTimeout} ms).`;
        this.closed(`${silence} ${this.outbox.link?.diagnose?.() ?? ''}`.trim());
      },
    );
  }

  // Past the limit only short refusals are sent. A peer that lets even those pile up is dropped.
  #refuseHoarding(): void {
    const { maxBytesInFlight, maxMessageBytes } = this.host.settings;
    if (this.outbox.unsent() <= 2 * maxBytesInFlight + maxMessageBytes) return;
    this.closed(`the far end left more than maxBytesInFlight (${maxBytesInFlight}) unread.`);
  }

  #finish(why: string, ending: LinkEnding, abruptly: boolean): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const { link } = this.outbox;
    this.outbox.link = undefined;
    this.outbox.drained();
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
