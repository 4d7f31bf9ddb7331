import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { MessagingError } from '../../core/errors/messaging-error';
import type { Handle } from '../../core/util/handle';
import { randomKey } from '../../core/util/ids';
import type { Settings } from '../../core/wire/settings';
import { briefly, denied, subscribeSafely, watchDenials } from './broker';
import { failDeniedCalls } from './denied-calls';
import { NatsLink, addressIn, type LinkOwner } from './exchange-link';

// The denial of a last reply arrives after its exchange has ended, so recent callers' addresses are
// remembered.
const REMEMBERED_CALLERS = 1024;

/** The one subscription on which a sender or receiver gets the frames of all its exchanges. */
export class Inbox implements LinkOwner {
  readonly connection: NatsConnection;
  readonly settings: Settings;
  readonly links = new Map<string, NatsLink>();
  readonly #subject: string;
  readonly #watches: Handle[];
  readonly #callers: string[] = [];
  #subscription: Subscription | undefined;
  /** The text of the denial, while the broker's permissions deny the subscription. */
  #whyDeaf: string | undefined;
  #opened = 0;

  constructor(connection: NatsConnection, settings: Settings) {
    const { options } = connection as { options?: { inboxPrefix?: string } };
    this.connection = connection;
    this.settings = settings;
    this.#subject = `${options?.inboxPrefix ?? '_INBOX'}.${randomKey()}`;
    this.#watches = [
      failDeniedCalls(this),
      watchDenials(connection, (subject) => this.#deny(subject)),
    ];
    this.#subscribe();
  }

  /** Starts an exchange with a subscriber of `subject`. Throws if no reply could be received. */
  call(subject: string): NatsLink {
    if (this.#whyDeaf === undefined) return this.#open(subject);
    if (!this.#subscription) void this.#subscribeAgain();
    throw new MessagingError('unauthorized', `Nothing was sent to ${subject}: ${this.#whyDeaf}`);
  }

  /** Takes the request that starts an exchange on the receiver. */
  serve(request: Msg): NatsLink {
    const link = this.#open(request.reply ?? '');
    this.#callers[this.#opened % REMEMBERED_CALLERS] = addressIn(request.reply ?? '');
    link.begin(request);
    return link;
  }

  endAll(why: string): void {
    for (const link of this.links.values()) link.abandon(why);
  }

  close(): void {
    this.endAll('this end was closed.');
    for (const watch of this.#watches) watch.dispose();
    this.#subscription?.unsubscribe();
  }

  #open(subject: string): NatsLink {
    const link = new NatsLink(this, `${this.#subject}.${++this.#opened}`, subject);
    this.links.set(link.address, link);
    return link;
  }

  #subscribe(): void {
    if (this.connection.isClosed() || this.connection.isDraining()) return;
    this.#subscription = subscribeSafely(
      this.connection,
      `${this.#subject}.>`,
      undefined,
      (message) => this.#route(message),
      this.settings.report,
      (why) => this.#goDeaf(why),
    );
  }

  /** Tries the denied subscription again, since the permissions may have been fixed. */
  async #subscribeAgain(): Promise<void> {
    this.#subscribe();
    const attempt = this.#subscription;
    await briefly(() => this.connection.flush());
    if (attempt && attempt === this.#subscription) this.#whyDeaf = undefined;
  }

  /**
   * Handles a denied subscription. A receiver can still reply. A caller's exchanges are abandoned,
   * since their replies cannot arrive.
   */
  #goDeaf(why: string): void {
    this.#subscription = undefined;
    this.#whyDeaf = why;
    if (this.#callers.length > 0) return;
    for (const link of this.links.values()) link.abandon(why, { code: 'unauthorized' });
  }

  #deny(subject: string): void {
    if (this.#callers.includes(addressIn(subject))) {
      const text = `A reply was lost: ${denied('publishing', subject)}`;
      this.settings.report(new MessagingError('unauthorized', text, { mayHaveRun: true }));
    }
    for (const link of this.links.values()) link.deny(subject);
  }

  #route(message: Msg): void {
    const link = this.links.get(addressIn(message.subject));
    if (link) link.receive(message);
    else if (message.reply && message.data.length > 0)
      this.connection.publish(message.reply, '', { reply: message.subject });
  }
}
