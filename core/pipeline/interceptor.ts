import { metadataDecorator, type Metadata } from '../messages/metadata';
import { checkFunction, isRecord } from '../util/assertions';
import type {
  InterceptorDecorator,
  InterceptorFor,
  ReceiverInterceptor,
  SenderInterceptor,
  Side,
} from './types';

/** One use of an interceptor. Each sender or receiver calls `create` once for each attachment. */
export interface Attachment {
  readonly create: () => SenderInterceptor | ReceiverInterceptor;
  /** The interceptor answers in place of the handler. */
  readonly mocks?: boolean;
  /** On a message class, the interceptor runs on the receiver too. */
  readonly bothSides?: boolean;
  /** The interceptor runs only on a receiver, outside the message's other interceptors. */
  readonly checksOutput?: boolean;
}

/**
 * Turns an interceptor into a decorator, which is also an argument for `use` and `intercept`.
 * `factory` runs once everywhere you attach the decorator, on each sender or receiver, so each
 * attachment keeps separate state.
 *
 * @example
 * const Tenant = (id: string) =>
 *   Decorator(() => ({
 *     submit: (request, next) => next(request.with({ headers: { tenant: id } })),
 *   }));
 * sender.use(Tenant('acme'));
 */
export function Decorator(
  factory: () => SenderInterceptor | ReceiverInterceptor,
): InterceptorDecorator {
  return decoratorOf({ create: checkFunction('The argument of Decorator', factory) });
}

/** Makes the decorator of an attachment. */
export function decoratorOf(attachment: Attachment): InterceptorDecorator {
  const decorator = metadataDecorator('an interceptor', (metadata) =>
    metadata.attachments.unshift({ ...attachment }),
  );
  return Object.assign(decorator, { '~interceptor': attachment });
}

/** An interceptor that does the same on either side. */
export function onEitherSide(
  around: SenderInterceptor['submit'],
): SenderInterceptor & ReceiverInterceptor {
  return { submit: around, handle: around };
}

/** The method that an interceptor needs for each side. */
export const METHOD = { sender: 'submit', receiver: 'handle' } as const;

/** Makes a new attachment for an interceptor that was given as an argument. */
export function attach(interceptor: InterceptorFor<Side>, side: Side): Attachment {
  if (typeof interceptor === 'function' && '~interceptor' in interceptor) {
    return { ...(interceptor['~interceptor'] as Attachment) };
  }
  checkSide(interceptor, side);
  return { create: () => interceptor };
}

/** Refuses an interceptor that would silently do nothing on this side. */
export function checkSide(interceptor: unknown, side: Side): void {
  if (isRecord(interceptor) && typeof interceptor[METHOD[side]] === 'function') return;
  throw new TypeError(
    `An interceptor on a ${side} needs a ${METHOD[side]}() method, or to be a value like Retry(2). ` +
      'Decorators on a message run on the sender, and those on a handler on the receiver.',
  );
}

/** The interceptors that decorators have attached, in order. */
export function attachmentsIn(metadata: readonly Metadata[]): Attachment[] {
  return metadata.flatMap(({ attachments }) => attachments as Attachment[]);
}
