import type { Reply } from '../../core/async/task';
import type { Dispatcher, Intake } from '../../core/calls/contracts';
import type { DirectCall } from '../../core/calls/direct-call';
import { LinkedPeer } from '../../core/calls/peer';
import { closed, noHandler, unavailable } from '../../core/errors/failures';
import { ClassRegistry } from '../../core/messages/class-registry';
import { asCallRequest, type CallRequest } from '../../core/pipeline/request';
import type { Peer, Request, SenderState } from '../../core/pipeline/types';
import type { LocalReceiver } from './channel';
import { receiveIsolated } from './isolate';

/** A sender, as its links see it. */
export interface Caller {
  readonly key: string;
  readonly identity: unknown;
  /** Present if the sender's calls are isolated. */
  readonly classes: ClassRegistry | undefined;
  /** The intake of `sender.receiver`, once that receiver exists. */
  readonly intake: Intake | undefined;
  dropped(link: LocalLink): void;
}

/** The in-process counterpart of a connection between a sender and a receiver. */
export class LocalLink {
  readonly receiver: LocalReceiver;
  readonly #caller: Caller;
  readonly #client: LinkedPeer;
  readonly #server: LinkedPeer;
  #onState: ((state: SenderState) => void) | undefined;
  #isDropped = false;

  constructor(caller: Caller, receiver: LocalReceiver) {
    this.receiver = receiver;
    this.#caller = caller;
    const details = { inProcess: !caller.classes };
    const close = () => this.drop();
    const toServer = () => ({ classes: caller.classes, dispatch: this.call.bind(this) });
    this.#client = new LinkedPeer(
      { dispatcher: () => this.#toClient(), close },
      { ...details, identity: caller.identity },
    );
    this.#server = new LinkedPeer({ dispatcher: toServer, close }, details);
    this.#client.key = caller.key;
  }

  call(request: Request, reply: Reply): void {
    deliver(request, reply, this.#caller.classes, this.receiver.intake, this.#client);
  }

  /** Returns false for a receiver of 1.0.0, which could not end a {@link DirectCall} as `closed`. */
  callDirectly(call: DirectCall): boolean {
    const { intake } = this.receiver;
    if (intake.serves === undefined) return false;
    intake.receive(call, call, this.#client);
    return true;
  }

  /** Ends the calls of a sender that has closed, and then the link. */
  close(): void {
    this.receiver.intake.cutOff(this.#client, (type) => closed(type, 'sender'));
    this.drop();
  }

  /** Lists the sender among the receiver's peers. */
  list(): void {
    if (this.receiver.links.has(this)) return;
    this.receiver.links.add(this);
    this.receiver.intake.join(this.#client);
  }

  drop(): void {
    if (this.#isDropped) return;
    this.#isDropped = true;
    this.receiver.links.delete(this);
    this.receiver.intake.leave(this.#client);
    this.receiver.intake.cutOff(this.#client);
    this.#caller.intake?.cutOff(this.#server);
    this.#onState?.('disconnected');
    this.#caller.dropped(this);
  }

  #toClient(): Dispatcher {
    const classes = this.#caller.classes && this.receiver.intake.classes;
    return {
      classes,
      dispatch: (request, reply) => {
        const { intake } = this.#caller;
        if (this.#isDropped) reply.reject(unavailable(request.type, 'the peer has left.'));
        else if (intake) deliver(request, reply, classes, intake, this.#server);
        else reply.reject(noHandler(request.type));
      },
      close: () => this.drop(),
      watch: (listener) =>
        (this.#onState = listener)(this.#isDropped ? 'disconnected' : 'connected'),
    };
  }
}

function deliver(
  request: Request,
  reply: Reply,
  isolating: ClassRegistry | undefined,
  intake: Intake,
  peer: Peer,
) {
  // The stand-ins of a forwarded call become instances only on their way through the encoding.
  if ((request as Partial<CallRequest>).keepsTags) isolating ??= new ClassRegistry();
  if (isolating) receiveIsolated(asCallRequest(request), reply, isolating, intake, peer);
  else intake.receive(request, reply, peer);
}
