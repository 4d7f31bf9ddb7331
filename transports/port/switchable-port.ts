import { Multiplexer, type Pipe } from './multiplexer';
import { adoptMultiplexer, listenTo, movedWith } from './pipes';

/** One end of a MessageChannel. */
export interface ChannelEnd {
  postMessage(message: unknown): void;
  postMessage(message: unknown, transfer: never[]): void;
  close(): void;
}

/** A port that outlives its far end. Each new far end brings a MessagePort, which replaces the last. */
export class SwitchablePort {
  /** Whether buffers move, in place of being copied. */
  readonly transfers: boolean;
  readonly multiplexer: Multiplexer;
  /** What to check, if the far end never answers. */
  advice: string | undefined;
  #current: ChannelEnd | undefined;

  constructor(transfers: boolean, inUse?: Pipe['inUse']) {
    this.transfers = transfers;
    this.multiplexer = new Multiplexer({ post: (message) => this.postMessage(message), inUse });
    adoptMultiplexer(this, this.multiplexer);
  }

  postMessage(message: unknown): void {
    this.#current?.postMessage(message, (this.transfers ? movedWith(message) : []) as never[]);
  }

  /** Ends the links over the present port. `notice` sees each message on the next one. */
  switchTo(next: ChannelEnd | undefined, why: string, notice?: (message: unknown) => void): void {
    this.#current?.close();
    this.#current = next;
    if (next) {
      listenTo(next, (message) => {
        notice?.(message);
        this.multiplexer.receive(message);
      });
    }
    this.multiplexer.rewire(why);
  }
}
