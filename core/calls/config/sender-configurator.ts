import type { Class, MessageOptions } from '../../messages/types';
import { attach } from '../../pipeline/interceptor';
import type { InterceptorFor } from '../../pipeline/types';
import { BaseConfigurator, type Draft, type Plan } from './base-configurator';

/** The fluent configuration of a sender. */
export class SenderConfigurator extends BaseConfigurator<'sender'> {
  readonly side = 'sender';

  /** Adds a message, to name it or to intercept it. */
  message(messageClass: Class, options: MessageOptions = {}): SenderMessageConfigurator {
    return new SenderMessageConfigurator(this.plan, this.plan.add(messageClass, options));
  }
}

/** A sender's configurator just after `.message()`. */
export class SenderMessageConfigurator extends SenderConfigurator {
  readonly #draft: Draft;

  /** @internal */
  constructor(plan: Plan, draft: Draft) {
    super(plan);
    this.#draft = draft;
  }

  /** Intercepts this message. The first interceptor is the outermost. */
  intercept(interceptor: InterceptorFor<'sender'>): this {
    this.#draft.attachments.push(attach(interceptor, this.side));
    return this;
  }
}
