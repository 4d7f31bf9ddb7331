import { RemoteStream } from '../../core/async/remote-stream';
import type { StreamSource } from '../../core/async/stream-source';
import { withBlobs } from '../../core/codec/blobs';
import { decode } from '../../core/codec/decode';
import { encode } from '../../core/codec/encode';
import type { Encoded, Owner, Slot } from '../../core/codec/format';
import type { ClassRegistry } from '../../core/messages/class-registry';
import { andThen } from '../../core/util/assertions';
import { settingsOf } from '../../core/wire/settings';

/** Copies the values of one call in one direction, through the wire's encoding. */
export class Copier {
  readonly #defaults = settingsOf({}, {});
  readonly #owner: Owner;
  readonly #from: ClassRegistry;
  readonly #to: ClassRegistry;

  constructor(owner: Owner, from: ClassRegistry, to: ClassRegistry) {
    this.#owner = owner;
    this.#from = from;
    this.#to = to;
  }

  /** The copy comes in a promise only if there are Blobs to read. */
  copy(value: unknown, part: Slot['part']): unknown {
    const slot = { ...this.#owner, part };
    return this.read(this.write(value, slot), slot);
  }

  write(value: unknown, slot: Slot): Encoded {
    return encode(value, { ...this.#defaults, classes: this.#from }, slot);
  }

  read(encoded: Encoded, slot: Slot): unknown {
    const sources = new Map(encoded.extras?.streams?.map((source) => [source.key, source]));
    const receiveStream = (key: number, isWeb: boolean) =>
      this.#copyStream(sources.get(key)!, isWeb, slot);
    const codec = { ...this.#defaults, classes: this.#to, receiveStream };
    return andThen(withBlobs(encoded), ({ text }) =>
      decode(JSON.parse(text), undefined, codec, slot),
    );
  }

  #copyStream(source: StreamSource, isWeb: boolean, { part }: Slot): RemoteStream {
    const push = (item: unknown) =>
      andThen(this.copy(item, 'item'), (copied) => stream.reader.push(copied));
    const run = async () => {
      try {
        await source.pipeTo({ started: true, push });
      } catch (error) {
        throw await this.copy(error, 'error');
      }
    };
    const stream: RemoteStream = new RemoteStream(isWeb, {
      onStart: () =>
        void run().then(
          () => stream.end(),
          (error: unknown) => stream.end({ error }),
        ),
      // A message's stream that no handler has touched stays whole, for a retry.
      onOver: () => void ((stream.isUsed || part === 'result') && source.release()),
    });
    return stream;
  }
}
