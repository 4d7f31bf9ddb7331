import { Wakeup } from '../../async/wakeup';
import { MessagingError } from '../../errors/messaging-error';
import { isPattern } from '../../messages/match';
import { assertArgument, isRecord } from '../../util/assertions';
import type { Handle } from '../../util/handle';
import type { BusEnvelope } from '../envelope';
import { Backlog } from './backlog';
import { MAX_HOPS, checkBridgeMessage, mayLeave, type BridgeMessage } from './bridge-message';
import { keyOf, watchInterests, type Interest } from './interests';
import type { BridgeSettings, RemoteNode } from './options';
import { Packer } from './packer';
import { Unpacker } from './unpacker';

const BATCH_BYTES = 128 * 1024;
const BATCH_INTERESTS = 500;
// The bound on a remote node's subscriptions: their characters, plus a fixed overhead for each.
const MAX_INTEREST_BYTES = 8 * 1024 * 1024;
const BYTES_OF_AN_INTEREST = 100;

/** What one node sends another in one go: changes of subscription, messages, or a mark. */
export interface Batch {
  readonly want?: Interest[];
  readonly unwant?: Interest[];
  /** How many messages were lost before this batch. */
  readonly missed?: number;
  /** The messages. The name is part of the wire format. */
  readonly parcels?: BridgeMessage[];
  /** A sync marker from the connecting end. The serving end echoes it after all earlier batches. */
  readonly mark?: number;
}

/** One link between two buses. The serving end and the connecting end both use this class. */
export class BridgeLink {
  isClosed = false;
  readonly #settings: BridgeSettings;
  readonly #id: string;
  readonly #node: RemoteNode;
  readonly #wakeup = new Wakeup();
  readonly #changes = new Map<string, [Interest, isWanted: boolean]>();
  readonly #proxies = new Map<string, Handle>();
  readonly #backlog: Backlog<{ message: BridgeMessage }>;
  readonly #packer: Packer;
  readonly #unpacker: Unpacker;
  readonly #watching: Handle;
  #interestBytes = 0;
  #last: { envelope: BusEnvelope; groups: string[] } | undefined;
  #mark: number | undefined;

  constructor(settings: BridgeSettings, id: string, node: RemoteNode) {
    this.#settings = settings;
    this.#id = id;
    this.#node = node;
    this.#backlog = new Backlog(settings);
    this.#packer = new Packer(settings.host, () => {
      this.lose(1);
      this.#wakeup.notify();
    });
    this.#unpacker = new Unpacker(settings);
    this.#watching = watchInterests(settings, id, (interest, isWanted) => {
      // A change that has not been sent yet and its opposite cancel out.
      if (!this.#changes.delete(keyOf(interest)))
        this.#changes.set(keyOf(interest), [interest, isWanted]);
      this.#wakeup.notify();
    });
  }

  /** Yields the outgoing batches at the reader's pace, until the link closes. */
  async *batches(): AsyncGenerator<Batch> {
    while (!this.isClosed) {
      const batch = this.#nextBatch();
      if (batch) yield batch;
      else await this.#wakeup.wait();
    }
  }

  /** Sends a sync marker after everything that is waiting. */
  mark(mark: number): void {
    this.#unpacker.window.expectAnswer();
    void this.#packer.afterAll(() => {
      this.#mark = mark;
      this.#wakeup.notify();
    });
  }

  /** Counts messages that could not be sent, which the next batch reports to the other node. */
  lose(count: number): void {
    this.#backlog.missed += count;
  }

  /** Applies a batch from the other node. Throws if the batch is malformed. */
  async receive({ want = [], unwant = [], missed, parcels = [] }: Batch): Promise<void> {
    if (this.isClosed) return;
    for (const interest of unwant) this.#unwant(keyOf(checkInterest(interest)));
    for (const interest of want) this.#want(checkInterest(interest));
    if (typeof missed === 'number') this.#settings.missed(missed, this.#node);
    for (const message of parcels) {
      const room = this.#unpacker.unpack(checkBridgeMessage(message), this.#node, this.#id);
      if (room) await room;
    }
  }

  close(): void {
    this.isClosed = true;
    this.#watching.dispose();
    this.#unpacker.close();
    for (const key of this.#proxies.keys()) this.#unwant(key);
    this.#wakeup.notify();
  }

  #want(interest: Interest): void {
    const key = keyOf(interest);
    if (this.#proxies.has(key)) return;
    if ((this.#interestBytes += key.length + BYTES_OF_AN_INTEREST) > MAX_INTEREST_BYTES) {
      throw new MessagingError(
        'overloaded',
        'The other node has more subscriptions than a bridge takes.',
      );
    }
    const settings = this.#settings;
    const { group, hops } = interest;
    const remote = {
      node: this.#id,
      hops,
      mayRelay: settings.mayRelay,
      accepts: (envelope: BusEnvelope) => mayLeave(settings, envelope),
    };
    const send = (envelope: BusEnvelope) => this.#offer(envelope, group);
    this.#proxies.set(key, settings.host.addProxy({ addresses: [interest], group, remote, send }));
  }

  #unwant(key: string): void {
    this.#proxies.get(key)?.dispose();
    if (this.#proxies.delete(key)) this.#interestBytes -= key.length + BYTES_OF_AN_INTEREST;
  }

  /** Several proxy subscribers may get the same message in a row. The message crosses only once. */
  #offer(envelope: BusEnvelope, group: string | undefined): Promise<void> | void {
    let packing;
    if (this.#last?.envelope !== envelope) {
      const groups: string[] = [];
      this.#last = { envelope, groups };
      this.#unpacker.window.expectAnswer();
      packing = this.#packer.pack(envelope, (message) => {
        this.#backlog.push({ message: { ...message, groups } });
        this.#wakeup.notify();
      });
    }
    if (group !== undefined) this.#last.groups.push(group);
    return packing;
  }

  #nextBatch(): Batch | undefined {
    this.#last = undefined;
    if (this.#changes.size > 0) return this.#nextChanges();
    const { missed } = this.#backlog;
    const parcels: BridgeMessage[] = [];
    for (let bytes = 0, next; (next = this.#backlog.first); this.#backlog.shift()) {
      bytes += next.message.body.length + next.message.topic.length + 200;
      if (bytes > BATCH_BYTES && parcels.length > 0) break;
      parcels.push(next.message);
    }
    this.#backlog.missed = 0;
    if (parcels.length > 0 || missed > 0) return missed > 0 ? { missed, parcels } : { parcels };
    const mark = this.#mark;
    this.#mark = undefined;
    return mark === undefined ? undefined : { mark };
  }

  #nextChanges(): Batch {
    const want: Interest[] = [];
    const unwant: Interest[] = [];
    for (const [key, [interest, isWanted]] of this.#changes) {
      this.#changes.delete(key);
      (isWanted ? want : unwant).push(interest);
      if (want.length + unwant.length === BATCH_INTERESTS) break;
    }
    return { want, unwant };
  }
}

function checkInterest(interest: unknown): Interest {
  const { name, pattern, group, hops } = isRecord(interest)
    ? interest
    : ({} as Record<string, unknown>);
  const isMatch =
    pattern === undefined ? typeof name === 'string' : isPattern(pattern) && name === undefined;
  const isNear = Number.isInteger(hops) && (hops as number) >= 0 && (hops as number) < MAX_HOPS;
  assertArgument(
    isMatch && isNear && (group === undefined || typeof group === 'string'),
    'What came over the bridge',
    'a subscription',
    interest,
  );
  return interest as Interest;
}
