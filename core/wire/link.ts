import type { ErrorCode } from '../errors/messaging-error';

/**
 * What a transport moves. Text holds one message a line. Bytes come only if the transport declares
 * `binary`.
 */
export type Frame = string | Uint8Array;

/** An open channel, as a transport hands it to the engine. Frames must arrive whole and in order. */
export interface Link {
  send(frame: Frame): void;
  /** Ends the link after the frames that were sent. If `abruptly`, the far end is beyond reach. */
  close(abruptly: boolean): void;
  /** How many bytes are still buffered. A link with this method must report `drained` when none are. */
  unsent?(): number;
  /** Probes a silent far end in the channel's own way, in place of the engine's ping. */
  ping?(): void;
  /** @internal What the transport has seen that may explain why no reply has come. */
  diagnose?(): string | undefined;
  /** @internal The last stream of an exchange's message has been sent, and so has the last frame. */
  endOfOutput?(): void;
}

/** What a transport can say about the end of a link. */
export interface LinkEnding {
  /** The far end ran none of the calls, which fail with this code. */
  readonly refusal?: ErrorCode;
  /** The far end is gone for good, so reconnecting is of no use. */
  readonly final?: boolean;
  /** @internal The calls fail with this code, but may have run: it was no callpost receiver that turned them away. */
  readonly code?: ErrorCode;
  /** @internal Becomes the `retryAfter` of the calls' errors. */
  readonly retryAfter?: number;
}

/** What a transport tells the engine about a link. None of these throws. */
export interface LinkEvents {
  frame(frame: Frame): void;
  /** `why` ends the text of the errors that pending calls get. */
  closed(why?: string, ending?: LinkEnding): void;
  /** The far end gave a sign of life that is not a frame. */
  heard(): void;
  /** All that was buffered has been sent. */
  drained(): void;
  /** @internal This many more bytes of an incomplete frame have arrived. */
  arriving?(bytes: number): void;
  /** @internal Resolves when the readers of streams want more. Undefined if they do already. */
  caughtUp?(): Promise<unknown> | undefined;
  /** @internal No further frame will arrive, though frames can still be sent. */
  endOfInput?(): void;
}

/** What a transport can carry, and whom it reaches. */
export interface TransportTraits {
  /** The transport carries bytes as well as text. Otherwise bytes travel as base64. */
  readonly binary?: boolean;
  /** The transport leaves the application: silent links expire, and stacks are withheld by default. */
  readonly network?: boolean;
  /**
   * @internal No frame can follow a call, so a stream's backpressure comes from the link and not
   * from credit.
   */
  readonly pacedByLink?: boolean;
  /** @internal The link takes over the buffer of each binary frame, and does not copy it. */
  readonly transfers?: boolean;
  /** @internal Returns the buffer for a message's bytes, in place of a new one. */
  readonly allocate?: (length: number) => Uint8Array;
  /** @internal An object whose keys are the transport's own options, beside the engine's. */
  readonly optionNames?: object;
  /** @internal A limit of the channel itself, which may change. */
  readonly maxFrameBytes?: () => number;
}
