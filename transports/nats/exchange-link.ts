// A caller's link starts without a far address: its first frame goes to the queue group, and later
// frames are held. The first reply names the instance that took the call, and frames then go to
// that instance, numbered so that a lost frame is noticed. A receiver's link knows the far address
// from the request. A link ends when it is closed or abandoned. After a graceful close with frames
// still held, it lingers for up to `handshakeTimeout` to send them.

import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { MessagingError } from '../../core/errors/messaging-error';
import { Timer } from '../../core/util/timer';
import type { Frame, Link, LinkEnding, LinkEvents } from '../../core/wire/link';
import { WINDOW_BYTES, WINDOW_ITEMS, control } from '../../core/wire/protocol';
import type { Settings } from '../../core/wire/settings';
import { denied } from './broker';

const NO_RESPONDERS = 503;

/** The inbox that a link belongs to. */
export interface LinkOwner {
  readonly connection: NatsConnection;
  readonly settings: Settings;
  readonly links: Map<string, NatsLink>;
}

/**
 * Returns the exchange's address in a reply subject. The subject's last token is the frame's
 * number, which reveals a lost frame.
 */
export function addressIn(subject: string): string {
  return subject.slice(0, subject.lastIndexOf('.'));
}

/** One exchange, at either end. */
export class NatsLink implements Link {
  readonly address: string;
  events: LinkEvents | undefined;
  readonly #inbox: LinkOwner;
  #to: string;
  /** The address of the instance at the far end, once its first frame has arrived. */
  #far: string | undefined;
  #sent = 0;
  #received = 0;
  #unansweredPings = 0;
  /**
   * Frames that wait for the far address, since the queue group would hand them to any instance.
   */
  #held: string[] | undefined;
  #lingering: Timer | undefined;
  #isServing = false;
  /** The text of the denial, once the broker has refused a frame to the far address. */
  #denial: string | undefined;
  #linesRead = 0;
  #lengthRead = 0;

  constructor(inbox: LinkOwner, address: string, to: string) {
    this.#inbox = inbox;
    this.address = address;
    this.#to = to;
  }

  send(frame: Frame): void {
    if (this.#far === undefined && this.#sent > 0) (this.#held ??= []).push(frame as string);
    else if (this.#to)
      this.#inbox.connection.publish(this.#to, frame, { reply: `${this.address}.${this.#sent++}` });
  }

  ping(): void {
    const { pingInterval, handshakeTimeout } = this.#inbox.settings;
    if (this.#far !== undefined) return this.#tryToSend(control('ping'));
    if (++this.#unansweredPings * pingInterval < handshakeTimeout) return;
    this.abandon(
      `no instance answered within handshakeTimeout (${handshakeTimeout} ms). ${this.diagnose()}`,
    );
  }

  diagnose(): string | undefined {
    if (this.#far !== undefined) return this.#denial && `Its pings were lost: ${this.#denial}`;
    return `Nothing came back to ${this.address}. An instance may have stopped, or the broker's permissions may deny it publishing there.`;
  }

  close(abruptly: boolean): void {
    this.events = undefined;
    if (this.#held && !abruptly)
      this.#lingering = new Timer(this.#inbox.settings.handshakeTimeout, () => this.#forget());
    else this.#forget();
  }

  isWaitingOn(subject: string): boolean {
    return this.#far === undefined && this.#to === subject;
  }

  /**
   * Handles the broker's refusal of a frame to `subject`. A receiver can then send no reply. A
   * caller still gets its replies, and loses only its pings, cancels and credit.
   */
  deny(subject: string): void {
    if (this.#far !== addressIn(subject) || this.#denial) return;
    this.#denial = denied('publishing', subject);
    if (this.#isServing) return this.abandon(this.#denial);
    const text = `Cancels, credit and pings cannot reach the receiver: ${this.#denial}`;
    this.#inbox.settings.report(new MessagingError('unauthorized', text));
    this.#abandonIfStarved();
  }

  abandon(why: string, ending?: LinkEnding): void {
    this.#forget();
    this.events?.closed(why, ending);
  }

  /** Takes the request that starts the exchange on the receiver. */
  begin({ reply = '' }: Msg): void {
    this.#far = addressIn(reply);
    this.#received = 1;
    this.#isServing = true;
  }

  receive(message: Msg): void {
    const { reply = '', data } = message;
    if (message.headers?.code === NO_RESPONDERS) {
      if (this.#far !== undefined)
        return this.abandon(
          `nothing is subscribed to ${this.#to}: the other end has gone, or the broker's permissions deny it that.`,
        );
      return this.abandon(
        `nothing is subscribed to ${this.#to}. Is a receiver with a handler for it running, and permitted to subscribe?`,
        { refusal: 'unavailable' },
      );
    }
    if ((this.#far ??= addressIn(reply)) !== addressIn(reply)) return;
    if (data.length === 0)
      return this.abandon(
        "the other end has given the exchange up. If the broker's permissions denied it a reply, its onError says so.",
      );
    if (reply !== `${this.#far}.${this.#received++}`)
      return this.abandon('the broker lost a message, or the reply is not from callpost.');
    this.#to = reply;
    for (const frame of this.#held?.splice(0) ?? []) this.#tryToSend(frame);
    this.#held = undefined;
    if (!this.events) return this.#forget();
    const frame = message.string();
    this.events.frame(frame);
    // A stream with no credit stops after its first window, so the count can stop there too.
    for (let at = 0; at >= 0 && this.#linesRead <= WINDOW_ITEMS; this.#linesRead++)
      at = frame.indexOf('\n', at + 1);
    this.#lengthRead += frame.length;
    this.#abandonIfStarved();
  }

  /** A stream whose credit is denied would wait in silence once its window is used up. */
  #abandonIfStarved(): void {
    if (this.#denial && (this.#linesRead > WINDOW_ITEMS || this.#lengthRead >= WINDOW_BYTES))
      this.abandon(this.#denial, { code: 'unauthorized' });
  }

  #tryToSend(frame: string): void {
    if (!this.#inbox.connection.isClosed() && !this.#inbox.connection.isDraining())
      this.send(frame);
  }

  #forget(): void {
    this.#lingering?.stop();
    this.#inbox.links.delete(this.address);
  }
}
