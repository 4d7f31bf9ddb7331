import { isUsedUp, StreamSource } from '../async/stream-source';
import { getOrCreate } from '../util/collections';
import { UnreadBlobs } from './blobs';
import { CodecError, misplacedStream, tooManyStreams, tooNew } from './codec-error';
import { MOST_STREAMS, takesStreams, type Codec, type Extras, type Slot } from './format';
import { detach } from './transfer';

/** Gathers what one value holds beyond version 1 of the protocol. Each `add` returns its tag's `v`. */
export class ExtrasBuilder {
  readonly #codec: Codec;
  readonly #slot: Slot;
  readonly #what: string;
  readonly #streams: StreamSource[] = [];
  readonly #moved = new Map<ArrayBufferLike, number>();
  #blobs: UnreadBlobs | undefined;

  /** `what` names the first such part. Throws if the far end speaks only version 1. */
  constructor(what: string, codec: Codec, slot: Slot) {
    if (codec.version === 1) throw tooNew(what);
    this.#codec = codec;
    this.#slot = slot;
    this.#what = what;
  }

  addBlob(blob: Blob): string {
    return (this.#blobs ??= new UnreadBlobs(this.#codec, this.#slot)).add(blob);
  }

  addMoved(buffer: ArrayBufferLike): number {
    return getOrCreate(this.#moved, buffer, () => this.#moved.size);
  }

  addStream(stream: object): number {
    if (!takesStreams(this.#codec, this.#slot)) throw misplacedStream();
    if (this.#streams.length === MOST_STREAMS) throw tooManyStreams(MOST_STREAMS);
    if (isUsedUp(stream))
      throw new CodecError('invalid', 'is a stream that is being read, or has been read or closed');
    const source = new StreamSource(stream, this.#slot.type);
    this.#streams.push(source);
    return source.key;
  }

  /** Call this last, since it takes the moved buffers from their owner. */
  build(): Extras {
    return {
      what: this.#what,
      blobs: this.#blobs,
      moved: this.#moved.size > 0 ? detach([...this.#moved.keys()] as ArrayBuffer[]) : undefined,
      streams: this.#streams.length > 0 ? this.#streams : undefined,
    };
  }
}
