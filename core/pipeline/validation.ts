import { MessagingError } from '../errors/messaging-error';
import { classOf, revive } from '../messages/message';
import { parse, type StandardSchema } from '../messages/schema';
import { andThen, isRecord } from '../util/assertions';
import { quote } from '../util/text';
import type { Attachment } from './interceptor';
import type { Request } from './types';

/** Checks a message on both sides. The schema sees what `inputOf` makes of the message. */
export function inputCheck(schema: StandardSchema, inputOf = (data: unknown) => data): Attachment {
  const check = ({ type, data }: Request<unknown>) =>
    parse(schema, inputOf(data), (summary, issues) => {
      return new MessagingError('invalid', `${quote(type)} is not valid: ${summary}.`, { issues });
    });
  return {
    bothSides: true,
    create: () => ({
      // The sender passes on the original input, since a transform's output might fail the
      // receiver's check.
      submit: (request, next) => Promise.resolve(andThen(check(request), () => next(request))),
      handle(request, next) {
        const pass = (output: unknown) => {
          const { data } = request as Request<unknown>;
          const isCopy =
            output !== data && isRecord(data) && isRecord(output) && classOf(output) === Object;
          return next(request.with({ data: isCopy ? revive(classOf(data), output) : output }));
        };
        return Promise.resolve(andThen(check(request), pass));
      },
    }),
  };
}
