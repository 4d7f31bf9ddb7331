import type { Reply } from '../../core/async/task';
import type { Dispatcher, Intake, Observer } from '../../core/calls/contracts';
import type { DirectCall } from '../../core/calls/direct-call';
import { unavailable } from '../../core/errors/failures';
import { ClassRegistry } from '../../core/messages/class-registry';
import type { Request } from '../../core/pipeline/types';
import { getOrCreate } from '../../core/util/collections';
import { uniqueId } from '../../core/util/ids';
import { warnOfUnknownOptions } from '../../core/util/options';
import { Channel, type Emitter, type LocalReceiver } from './channel';
import { LocalLink, type Caller } from './local-link';

/** The options of an in-process sender. */
export interface EventSenderOptions {
  /** Passes values through the wire's encoding, so that a test finds what would break remotely. */
  isolate?: boolean;
  /** Becomes `request.peer.identity`, so that a test can call handlers which expect a login. */
  identity?: unknown;
}

/** Carries calls to the receivers of one channel in this process. */
export class EventDispatcher implements Dispatcher {
  /** @internal */
  readonly classes: ClassRegistry | undefined;
  readonly #channel: Channel;
  readonly #links = new Map<LocalReceiver, LocalLink>();
  readonly #caller: Caller & { intake: Intake | undefined };
  #last: LocalLink | undefined;
  #isClosed = false;

  constructor(channel: string | Emitter, options: EventSenderOptions = {}) {
    warnOfUnknownOptions('eventSender', options, { isolate: 1, identity: 1 });
    this.#channel = new Channel(channel);
    this.classes = options.isolate ? new ClassRegistry() : undefined;
    this.#caller = {
      key: uniqueId(),
      identity: options.identity,
      classes: this.classes,
      intake: undefined,
      dropped: ({ receiver }) => {
        this.#links.delete(receiver);
        this.#last = undefined;
        if (this.#caller.intake) this.#listSoon(receiver);
      },
    };
  }

  dispatch(request: Request, reply: Reply): void {
    const link = this.#linkFor(request.type);
    if (link) return link.call(request, reply);
    const why = `there is none on ${this.#channel.name}. Make one with eventReceiver().`;
    reply.reject(unavailable(request.type, why));
  }

  /** @internal */
  handOver(call: DirectCall): boolean {
    // A subclass's own `dispatch` has to see every call.
    if (this.dispatch !== EventDispatcher.prototype.dispatch) return false;
    const link = this.classes === undefined ? this.#linkFor(call.type) : undefined;
    return link !== undefined && link.callDirectly(call);
  }

  close(): void {
    this.#isClosed = true;
    this.#channel.emitter.off(this.#channel.openingEvent, this.#listSoon);
    for (const link of this.#links.values()) link.close();
  }

  /**
   * Only a sender that can be called back is listed as a peer. No receiver holds on to other
   * senders, so they are cheap to create and need no `close()`.
   * @internal
   */
  returnPath(): Observer {
    const { emitter, openingEvent, discoveryEvent } = this.#channel;
    const observe = (intake: Intake) => {
      this.#caller.intake = intake;
      if (this.#isClosed) return;
      // As on any transport, the peer appears a moment later, when both ends are configured.
      emitter.on(openingEvent, this.#listSoon);
      emitter.emit(discoveryEvent, this.#listSoon);
    };
    return { classes: this.classes, observe };
  }

  readonly #listSoon = (receiver: LocalReceiver): void => {
    void Promise.resolve().then(() => {
      if (!this.#isClosed && !receiver.isClosed) this.#linkTo(receiver).list();
    });
  };

  #linkFor(type: string): LocalLink | undefined {
    // A name has one handler on a channel, so no search is needed while the last receiver serves
    // the name.
    return this.#last?.receiver.served.has(type) ? this.#last : this.#search(type);
  }

  #search(type: string): LocalLink | undefined {
    const { handler, any } = this.#channel.search(type);
    const receiver = handler ?? any;
    return receiver && (this.#last = this.#links.get(receiver) ?? this.#linkTo(receiver));
  }

  #linkTo(receiver: LocalReceiver): LocalLink {
    for (const known of this.#links.keys()) if (known.isClosed) this.#links.delete(known);
    return getOrCreate(this.#links, receiver, () => new LocalLink(this.#caller, receiver));
  }
}
