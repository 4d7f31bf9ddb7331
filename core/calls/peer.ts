import { canCaptureContext } from '../async/async-context';
import { MessagingError } from '../errors/messaging-error';
import type { Peer, Sender } from '../pipeline/types';
import { uniqueId } from '../util/ids';
import type { Dispatcher } from './contracts';
import { MessageSender } from './message-sender';

/** Who is at the other end of a link, as far as the transport knows. */
export interface PeerDetails {
  /** Becomes `peer.identity`. */
  readonly identity?: unknown;
  /** Becomes `peer.address`. */
  readonly address?: string;
  /** @internal */
  readonly requestHeaders?: Peer['requestHeaders'];
  /** @internal */
  readonly hasOwnContext?: boolean;
}

/** What a peer asks of the link that it stands for. */
export interface PeerLink {
  /** Makes the dispatcher of the calls to the peer. Undefined if the peer cannot be called. */
  dispatcher(): Dispatcher | undefined;
  close(): void;
}

/** The one implementation of {@link Peer}. An idle peer is small: its sender is made on first use. */
export class LinkedPeer implements Peer {
  readonly id = uniqueId();
  readonly identity: unknown;
  readonly address: string | undefined;
  readonly inProcess: boolean;
  readonly hasOwnContext: boolean;
  readonly #requestHeaders: Peer['requestHeaders'];
  #key: string | undefined;
  #sender: Sender | undefined;
  readonly #link: PeerLink;

  constructor(link: PeerLink, details: PeerDetails & { inProcess?: boolean }) {
    this.#link = link;
    this.identity = details.identity;
    this.address = details.address;
    this.inProcess = details.inProcess ?? false;
    this.hasOwnContext = details.hasOwnContext ?? canCaptureContext;
    this.#requestHeaders = details.requestHeaders;
  }

  /** A getter and not a field, since the headers hold credentials and a peer may be logged. */
  get requestHeaders(): Readonly<Record<string, string | undefined>> | undefined {
    return this.#requestHeaders;
  }

  /** The prefix keeps a far end from claiming the key of a peer that has only its id. */
  get key(): string {
    return this.#key === undefined ? this.id : `secret ${this.#key}`;
  }

  set key(key: string | undefined) {
    this.#key = key;
  }

  get sender(): Sender {
    if (this.#sender) return this.#sender;
    const dispatcher = this.#link.dispatcher();
    if (dispatcher) return (this.#sender = new MessageSender(dispatcher));
    throw new MessagingError(
      'unavailable',
      'This peer cannot be called: that takes a callpost client on a two-way transport.',
    );
  }

  close(): void {
    this.#link.close();
  }
}
