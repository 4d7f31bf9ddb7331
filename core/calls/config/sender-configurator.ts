import type { Defined, ItemOf, MockOf, ResultOf, StreamCall } from '../../messages/message';
import type { Class, MessageOptions } from '../../messages/types';
import { attach } from '../../pipeline/interceptor';
import type { Answering, InterceptorFor } from '../../pipeline/types';
import { BaseConfigurator, type Draft, type Plan } from './base-configurator';

/** The fluent configuration of a sender. */
export class SenderConfigurator extends BaseConfigurator<'sender'> {
  readonly side = 'sender';

  /** Adds a defined message, to name it or to intercept it. */
  message<M extends Defined>(
    messageClass: Class<M>,
    options?: MessageOptions,
  ): SenderMessageConfigurator<MockOf<M, M extends StreamCall<unknown> ? ItemOf<M> : ResultOf<M>>>;
  /** Adds a message, to name it or to intercept it. */
  message(messageClass: Class, options?: MessageOptions): SenderMessageConfigurator;
  message(messageClass: Class, options: MessageOptions = {}): SenderMessageConfigurator {
    return new SenderMessageConfigurator(this.plan, this.plan.add(messageClass, options));
  }
}

/** A sender's configurator just after `.message()`. */
export class SenderMessageConfigurator<Mock = unknown> extends SenderConfigurator {
  readonly #draft: Draft;

  /** @internal */
  constructor(plan: Plan, draft: Draft) {
    super(plan);
    this.#draft = draft;
  }

  /** Intercepts this message. The first interceptor is the outermost. */
  intercept(interceptor: InterceptorFor<'sender'> & Answering<Mock>): this {
    this.#draft.attachments.push(attach(interceptor, this.side));
    return this;
  }
}
