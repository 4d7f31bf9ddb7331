import type { Defined, MockOf } from '../../messages/message';
import type { Class, MessageOptions, Untyped } from '../../messages/types';
import { attach } from '../../pipeline/interceptor';
import type { Answering, InterceptorFor, Request, Sender } from '../../pipeline/types';
import { checkFunction } from '../../util/assertions';
import type { Container } from '../container';
import { BaseConfigurator, type Draft, type Plan } from './base-configurator';
import { forwardRule, installForward, type ForwardOptions } from './forward';
import type { HandlerFunction, HandlerOf } from './handler';
import { readHandler, readSource, type HandlerSource } from './handler-source';

/** Makes a handler for one request. */
export type HandlerFactory<H, Identity> = (
  request: Request<Untyped, Identity>,
) => H | PromiseLike<H>;

/** Keeps a function from passing for an instance. */
type Instance<H> = H & { call?: never };

/** The fluent configuration of a receiver. */
export class ReceiverConfigurator<Identity = unknown> extends BaseConfigurator<'receiver'> {
  readonly side = 'receiver';
  declare readonly '~identity'?: (identity: Identity) => void;

  /** Adds a defined message, to name it, intercept it or give it a handler. */
  message<M extends Defined>(
    messageClass: Class<M>,
    options?: MessageOptions,
  ): ReceiverMessageConfigurator<M, Identity, MockOf<M, M['~returned']>>;
  /** Adds a message, to name it, intercept it or give it a handler. */
  message<M extends object>(
    messageClass: Class<M>,
    options?: MessageOptions,
  ): ReceiverMessageConfigurator<M, Identity>;
  message(messageClass: Class, options: MessageOptions = {}): ReceiverConfigurator<Identity> {
    return new ReceiverMessageConfigurator(this.plan, this.plan.add(messageClass, options));
  }

  /** Adds a class or instance that is marked with `@HandlerFor`. A class is built for each request. */
  handler(handler: object): ReceiverConfigurator<Identity>;
  /** Adds a handler. The first argument is the handler's class or the message's class. */
  handler<T extends object>(
    lead: Class<T>,
    handler:
      | Instance<T | HandlerOf<T, Identity>>
      | HandlerFactory<T | HandlerOf<T, Identity>, Identity>
      | Class<HandlerOf<T, Identity>>,
  ): ReceiverConfigurator<Identity>;
  /** Adds a handler's class and its factory, for the given message class. */
  handler<M extends object, H extends HandlerOf<M, Identity>>(
    messageClass: Class<M>,
    handlerClass: Class<H>,
    factory: HandlerFactory<H, Identity>,
  ): ReceiverConfigurator<Identity>;
  handler(...given: unknown[]): ReceiverConfigurator<Identity> {
    const { messageClasses, source } = readHandler(given);
    for (const type of messageClasses) this.plan.add(type, undefined).source = source;
    return new ReceiverConfigurator(this.plan);
  }

  /**
   * Passes each name that matches `pattern`, and has no handler here, to another sender. In a
   * pattern, `*` is one part between dots and `>` is the rest.
   *
   * @example
   * ```ts
   * gateway.configure(Configurator.receiver().forward('users.*', natsSender(connection)));
   * ```
   */
  forward(
    pattern: string,
    sender: Sender,
    options: ForwardOptions = {},
  ): ReceiverConfigurator<Identity> {
    const { plan } = this;
    const rule = forwardRule(pattern, sender, options);
    plan.forwards.push((registry, serve) =>
      installForward(registry, rule, [...plan.attachments], serve),
    );
    return new ReceiverConfigurator(plan);
  }

  /** Sets the container that builds the handlers which this configurator was given as a class alone. */
  container(container: Container): this {
    checkFunction("A container's resolve", (container as Partial<Container> | undefined)?.resolve);
    this.plan.container = container;
    return this;
  }
}

/** A receiver's configurator just after `.message()`. */
export class ReceiverMessageConfigurator<
  M,
  Identity = unknown,
  Mock = unknown,
> extends ReceiverConfigurator<Identity> {
  readonly #draft: Draft;

  /** @internal */
  constructor(plan: Plan, draft: Draft) {
    super(plan);
    this.#draft = draft;
  }

  /** Intercepts this message. The first interceptor is the outermost. */
  intercept(interceptor: InterceptorFor<'receiver'> & Answering<Mock>): this {
    this.#draft.attachments.push(attach(interceptor, this.side));
    return this;
  }

  /** Handles this message with an instance, or with a class or factory that is used for each request. */
  handleWith(
    handler:
      | Instance<HandlerOf<M, Identity>>
      | Class<HandlerOf<M, Identity>>
      | HandlerFactory<HandlerOf<M, Identity>, Identity>,
  ): this;
  /** Handles this message with what the factory makes, under the decorators of the class. */
  handleWith<H extends HandlerOf<M, Identity>>(
    handlerClass: Class<H>,
    factory: HandlerFactory<H, Identity>,
  ): this;
  handleWith(first: unknown, second?: unknown): this {
    return this.#handleFrom(readSource(first, second));
  }

  /** Handles this message with a plain function. */
  handle(handler: HandlerFunction<M, Identity>): this {
    return this.#handleFrom({ instance: { handle: checkFunction('A handler', handler) } });
  }

  #handleFrom(source: HandlerSource): this {
    const { name } = this.#draft.messageClass;
    if (this.#draft.source) throw new TypeError(`The message ${name} has two handlers.`);
    this.#draft.source = source;
    return this;
  }
}
