// A line is one link over the shared pipe. It is dialing from its `dial` signal until the far end's
// listener sends `answer`, and is then open until either end sends `hang-up`. A `listening` signal
// makes the far end repeat its unanswered dials on that channel. `rewire` closes the open lines and
// repeats the dials. `end` is final: it closes every line and dial, and later dials fail at once.

import { isRecord } from '../../core/util/assertions';
import { uniqueId } from '../../core/util/ids';
import type { Frame, Link, LinkEnding, LinkEvents } from '../../core/wire/link';

/**
 * A message on the pipe. The `callpost` key holds a line's id, and sets the message apart from
 * other traffic.
 */
export interface Envelope {
  readonly callpost: string;
  readonly signal?: 'listening' | 'dial' | 'answer' | 'hang-up' | 'port';
  readonly channel?: string;
  readonly frame?: Frame;
}

// A string crosses faster than an object around it, so a text frame goes as `callpost <id> <frame>`.
const TEXT = 'callpost ';

/** The underlying message channel that a multiplexer's lines share. */
export interface Pipe {
  post(message: Envelope | string, port?: object): void;
  /** Told whether the pipe is in use, so that an unused pipe need not keep a process alive. */
  inUse?(isInUse: boolean): void;
}

/** A link over a multiplexer. Where the pipe can transfer a port, so can the line. */
export interface Line extends Link {
  hand(port: object): void;
}

/** What happens on a {@link Line}. */
export interface LineEvents extends Pick<LinkEvents, 'frame' | 'closed'> {
  handed?(port: object): void;
}

interface Dialing {
  readonly channel: string;
  readonly events: LineEvents;
  readonly resolve: (line: Line) => void;
}

/**
 * Runs any number of links over one pipe, in both directions. Either end may start first: an
 * unanswered dial is repeated when a listener announces itself.
 */
export class Multiplexer {
  /** Called when the pipe is gone for good. */
  onEnd: (() => void) | undefined;
  readonly #pipe: Pipe;
  readonly #listeners = new Map<string, (line: Line) => LineEvents | undefined>();
  readonly #dialing = new Map<string, Dialing>();
  readonly #lines = new Map<string, LineEvents | undefined>();
  #end: [why: string, ending: LinkEnding] | undefined;

  constructor(pipe: Pipe) {
    this.#pipe = pipe;
  }

  listen(channel: string, accept: (line: Line) => LineEvents | undefined): void {
    if (this.#listeners.has(channel)) throw channelTaken(channel);
    this.#listeners.set(channel, accept);
    this.#signal({ callpost: '', signal: 'listening', channel });
  }

  stopListening(channel: string): void {
    this.#listeners.delete(channel);
    this.#reportUse();
  }

  dial(channel: string, events: LineEvents, signal: AbortSignal): Promise<Line> {
    return new Promise((resolve) => {
      if (this.#end) return events.closed(...this.#end);
      const id = uniqueId();
      this.#dialing.set(id, { channel, events, resolve });
      signal.addEventListener('abort', () => this.#hangUp(id));
      this.#signal({ callpost: id, signal: 'dial', channel });
    });
  }

  /** Takes whatever arrives on the pipe, and ignores what is not an envelope. */
  receive(message: unknown, ports?: readonly object[]): void {
    if (typeof message === 'string' && message.startsWith(TEXT)) {
      const end = message.indexOf(' ', TEXT.length);
      return this.#lines.get(message.slice(TEXT.length, end))?.frame(message.slice(end + 1));
    }
    if (!isRecord(message) || typeof message.callpost !== 'string') return;
    const { callpost: id, signal, channel, frame } = message as unknown as Envelope;
    if (frame !== undefined) this.#lines.get(id)?.frame(frame);
    else if (signal === 'listening') this.#redial(channel);
    else if (signal === 'dial') this.#answer(id, channel);
    else if (signal === 'answer') this.#answered(id);
    else if (signal === 'port' && ports?.[0]) this.#lines.get(id)?.handed?.(ports[0]);
    else if (signal === 'hang-up') this.#lines.get(id)?.closed('the far end closed the link.');
  }

  /**
   * Call when the pipe's far end has changed or left: links end, and dials and listeners start
   * over.
   */
  rewire(why: string): void {
    for (const events of [...this.#lines.values()]) events?.closed(why);
    for (const [id, { channel }] of this.#dialing)
      this.#signal({ callpost: id, signal: 'dial', channel });
    for (const channel of this.#listeners.keys())
      this.#signal({ callpost: '', signal: 'listening', channel });
  }

  /** Call when the pipe is gone for good: every link ends. */
  end(why: string, ending: LinkEnding): void {
    this.#end ??= [why, ending];
    const dialing = [...this.#dialing.values()].map(({ events }) => events);
    for (const events of [...this.#lines.values(), ...dialing]) events?.closed(why, ending);
    this.#reportUse();
    this.onEnd?.();
  }

  #redial(channel: string | undefined): void {
    for (const [id, dialing] of this.#dialing) {
      if (dialing.channel === channel) this.#signal({ callpost: id, signal: 'dial', channel });
    }
  }

  #answer(id: string, channel = ''): void {
    const accept = this.#listeners.get(channel);
    if (!accept || this.#lines.has(id)) return;
    this.#lines.set(id, undefined);
    this.#signal({ callpost: id, signal: 'answer' });
    const events = accept(this.#lineOf(id));
    if (this.#lines.has(id)) this.#lines.set(id, events);
  }

  #answered(id: string): void {
    const dialing = this.#dialing.get(id);
    if (!dialing) return;
    this.#dialing.delete(id);
    this.#lines.set(id, dialing.events);
    dialing.resolve(this.#lineOf(id));
  }

  #lineOf(id: string): Line {
    return {
      send: (frame) =>
        this.#pipe.post(
          typeof frame === 'string' ? `${TEXT}${id} ${frame}` : { callpost: id, frame },
        ),
      hand: (port) => this.#pipe.post({ callpost: id, signal: 'port' }, port),
      close: () => this.#hangUp(id),
    };
  }

  #hangUp(id: string): void {
    if (this.#lines.delete(id) || this.#dialing.delete(id))
      this.#signal({ callpost: id, signal: 'hang-up' });
  }

  #signal(envelope: Envelope): void {
    this.#reportUse();
    if (!this.#end) this.#pipe.post(envelope);
  }

  #reportUse(): void {
    this.#pipe.inUse?.(
      !this.#end && this.#listeners.size + this.#dialing.size + this.#lines.size > 0,
    );
  }
}

/** The error for a second receiver where there can be only one. */
export function channelTaken(channel: string): TypeError {
  const place = channel ? `The channel ${JSON.stringify(channel)}` : 'This port';
  return new TypeError(`${place} has a receiver already. Configure that one, or close it first.`);
}
