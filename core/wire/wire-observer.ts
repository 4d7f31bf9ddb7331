import type { Intake, Observer } from '../calls/contracts';
import { MessagingError } from '../errors/messaging-error';
import type { ClassRegistry } from '../messages/class-registry';
import { checkCount, isThenable } from '../util/assertions';
import type { Handle } from '../util/handle';
import { warnOfUnknownOptions } from '../util/options';
import { nextTurn } from '../util/timer';
import type { Link, LinkEvents, TransportTraits } from './link';
import { refusalMessage } from './protocol';
import { AcceptedLink, type ClientDetails } from './session/accepted-link';
import { WIRE_OPTIONS, settingsOf, type Settings, type WireOptions } from './settings';

/** How a transport hands its links to the engine. */
export interface Acceptor {
  /** Takes a link. Pass what happens on it to the events that this returns. */
  accept(link: Link, details?: ClientDetails): LinkEvents;
  /** Tells a callpost client why it may not connect, and closes its link. */
  refuse(link: Link, error: MessagingError): void;
  /** @internal Refuses in the dialect of a plain JSON-RPC client, if `isPlain`. */
  refuse(link: Link, error: MessagingError, isPlain: boolean): void;
  /**
   * @internal Why no link would be accepted now, given `pending` links that are being
   * authenticated.
   */
  obstacle(pending?: number): MessagingError | undefined;
  /** @internal */
  readonly settings: Settings;
}

/** The side of a transport that accepts links. */
export interface ServerTransport<Ready = unknown> extends TransportTraits {
  /** Starts to accept links. The result becomes `receiver.ready`. */
  listen(acceptor: Acceptor): Ready | Promise<Ready>;
  /** For a transport that routes by name: `type` has a handler until the handle is disposed. */
  serve?(type: string): Handle;
  /** @internal Like `serve`, for all the names that a forwarded pattern matches. */
  serveMatching?(pattern: string): Handle;
  /** Stops accepting links. Open links stay open while handlers finish. */
  stop?(): void | Promise<void>;
  /** Frees the transport's resources, after the engine has closed every link. */
  close?(): void | Promise<void>;
}

/** The options of a receiver behind any transport that encodes. */
export interface ReceiverOptions extends WireOptions {
  /** How many links, or requests without a connection, may be open at once. Default: 10,000. */
  maxConnections?: number;
}

const IGNORED: LinkEvents = { frame() {}, closed() {}, heard() {}, drained() {} };

/**
 * Makes an observer of any transport that can accept links.
 *
 * @example
 * // docs/custom-transport.md defines `linkOver` and `report`.
 * const listen = (acceptor: Acceptor) => {
 *   server.on('connection', (socket) => report(socket, acceptor.accept(linkOver(socket))));
 * };
 * const receiver = new MessageReceiver(new WireObserver({ network: true, listen }));
 */
export class WireObserver<Ready = unknown> implements Observer<Ready> {
  /** @internal */
  readonly classes: ClassRegistry;
  readonly #transport: ServerTransport<Ready>;
  readonly #settings: Settings;
  readonly #maxConnections: number;
  readonly #links = new Set<AcceptedLink>();
  #isStopped = false;

  constructor(transport: ServerTransport<Ready>, options: ReceiverOptions = {}) {
    warnOfUnknownOptions('a receiver', options, {
      ...WIRE_OPTIONS,
      maxConnections: 1,
      ...transport.optionNames,
    });
    this.#transport = transport;
    this.#settings = settingsOf(options, transport);
    this.#maxConnections = checkCount('maxConnections', options.maxConnections ?? 10_000);
    this.classes = this.#settings.classes;
  }

  observe(intake: Intake): Ready | Promise<Ready> {
    const ready = this.#transport.listen({
      settings: this.#settings,
      accept: (link, details = {}) => this.#accept(link, details, intake),
      refuse,
      obstacle: (pending) => this.#obstacle(pending),
    });
    if (isThenable(ready)) ready.then(undefined, this.#settings.report);
    return ready;
  }

  serve(type: string): Handle | undefined {
    return this.#transport.serve?.(type);
  }

  /** @internal */
  serveMatching(pattern: string): Handle | undefined {
    if (this.#transport.serve && !this.#transport.serveMatching)
      throw new TypeError('This transport routes by whole names, so its receiver cannot forward.');
    return this.#transport.serveMatching?.(pattern);
  }

  stop(): void | Promise<void> {
    const stopping = this.#transport.stop?.();
    const stop = () => void (this.#isStopped = true);
    return stopping ? stopping.catch(this.#settings.report).then(stop) : stop();
  }

  async close(timeIsUp: Promise<void>): Promise<void> {
    // By now the last replies have left their frame batchers, though maybe not a slow link.
    await nextTurn();
    await Promise.race([
      timeIsUp,
      Promise.all([...this.#links].flatMap((client) => client.answered() ?? [])),
    ]);
    for (const client of this.#links) client.close();
    await this.#transport.close?.();
  }

  #obstacle(pending = 0): MessagingError | undefined {
    if (this.#isStopped) return new MessagingError('unavailable', 'the receiver is closed.');
    if (this.#links.size + pending < this.#maxConnections) return undefined;
    const text = `the receiver is at maxConnections (${this.#maxConnections}).`;
    return new MessagingError('overloaded', text);
  }

  #accept(link: Link, details: ClientDetails, intake: Intake): LinkEvents {
    const obstacle = this.#obstacle();
    if (!obstacle)
      return new AcceptedLink(link, details, this.#settings, intake, this.#links).events;
    refuse(link, obstacle, details.plain);
    return IGNORED;
  }
}

function refuse(link: Link, error: MessagingError, isPlain = false): void {
  link.send(refusalMessage(error, isPlain));
  link.close(false);
}
