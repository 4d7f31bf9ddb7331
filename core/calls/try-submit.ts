import { MessagingError } from '../errors/messaging-error';
import {
  classOf,
  declaredErrors,
  type ErrorsOf,
  type ResultOf,
  type Submittable,
} from '../messages/message';
import type { CallOptions, Sender } from '../pipeline/types';

/**
 * Submits a message, and returns its result or its expected failure as a value. Expected are the
 * errors that the message declares, and a `MessagingError`. Any other error still rejects.
 *
 * @example
 * const outcome = await trySubmit(sender, new GetUser({ id: 7 }));
 * if (outcome.ok) console.log(outcome.value.name);
 * else if (outcome.error instanceof NotFound) console.log('No such user');
 */
export async function trySubmit<M extends object>(
  sender: Pick<Sender, 'submit'>,
  message: M & Submittable<M>,
  options?: CallOptions,
): Promise<{ ok: true; value: ResultOf<M> } | { ok: false; error: ErrorsOf<M> | MessagingError }> {
  try {
    return { ok: true, value: await sender.submit<M>(message, options) };
  } catch (error) {
    if (error instanceof MessagingError) return { ok: false, error };
    const declared = Object.values(declaredErrors(classOf(message)));
    if (!declared.some((type) => error instanceof type)) throw error;
    return { ok: false, error: error as ErrorsOf<M> };
  }
}
