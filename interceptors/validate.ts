import { checkSchema, type StandardSchema } from '../core/messages/schema';
import { decoratorOf } from '../core/pipeline/interceptor';
import type { InterceptorDecorator } from '../core/pipeline/types';
import { inputCheck } from '../core/pipeline/validation';

/**
 * Refuses a message that does not fit the schema, as `invalid` with `issues`. The handler gets the
 * schema's output. On a message class, `Validate` runs on both the sender and the receiver.
 *
 * @example
 * ```ts
 * const schema = z.object({ email: z.email() });
 * receiver.configure(
 *   Configurator.receiver().message(Invite).intercept(Validate(schema)).handle(sendInvite),
 * );
 * ```
 */
export function Validate(schema: StandardSchema): InterceptorDecorator {
  return decoratorOf(inputCheck(checkSchema('The argument of Validate', schema)));
}
