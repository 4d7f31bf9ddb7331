import { Sequence } from '../../async/sequence';
import { andThen } from '../../util/assertions';
import { getOrCreate } from '../../util/collections';
import { randomKey } from '../../util/ids';
import { writeBody } from '../body';
import type { BusEnvelope } from '../envelope';
import type { BridgeMessage } from './bridge-message';
import type { BridgeHost } from './host';

// A message is written once, however many links it goes to.
const packed = new WeakMap<BusEnvelope, BridgeMessage | Promise<BridgeMessage>>();

/** Writes a message for other nodes, as it is now. It comes in a promise only if it has Blobs to read. */
function pack(host: BridgeHost, envelope: BusEnvelope): BridgeMessage | Promise<BridgeMessage> {
  const written = getOrCreate(packed, envelope, () => {
    const { id, topic, time, madeHeaders, passage, storedFor, storeId } = envelope;
    const shared = Object.entries(madeHeaders ?? {}).filter(([name]) => !/^local-/i.test(name));
    const headers = shared.length > 0 ? Object.fromEntries(shared) : undefined;
    return andThen(writeBody(host.catalog, envelope, { headers }), (body) => ({
      id,
      topic: topic as string,
      time,
      body,
      stamp: passage?.stamp ?? randomKey(),
      path: passage?.path ?? [],
      storedFor,
      // Only a message with durable names can be served from a store at the other end.
      ...(storedFor?.length && { storeId }),
    }));
  });
  return andThen(written, (message) => ({ ...message, path: [...message.path, host.id] }));
}

/** Packs messages for one link, and passes them on in the order of their publishing. */
export class Packer {
  readonly #host: BridgeHost;
  readonly #onLost: () => void;
  readonly #sequence = new Sequence();

  constructor(host: BridgeHost, onLost = () => {}) {
    this.#host = host;
    this.#onLost = onLost;
  }

  /**
   * Never fails: an error, also one of `send`, goes to the bus's `onError`. Returns a promise if the
   * message has to wait, so that the bus's `close()` can wait too.
   */
  pack(envelope: BusEnvelope, send: (message: BridgeMessage) => void): Promise<void> | void {
    try {
      return andThen(this.#sequence.inTurn(pack(this.#host, envelope)), send)?.catch(this.#fail);
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Runs `action` once the messages so far have been passed on. */
  afterAll<Result>(action: () => Result): Result | Promise<Awaited<Result>> {
    return andThen(this.#sequence.inTurn(undefined), action);
  }

  readonly #fail = (error: unknown): void => {
    this.#host.report(error);
    this.#onLost();
  };
}
