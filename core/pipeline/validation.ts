import { InvalidOutput } from '../errors/failures';
import { MessagingError } from '../errors/messaging-error';
import { classOf, revive } from '../messages/message';
import { parse, type StandardSchema } from '../messages/schema';
import { andThen, isRecord } from '../util/assertions';
import { quote } from '../util/text';
import type { Attachment } from './interceptor';
import { asCallRequest } from './request';
import type { Request, RequestResolver } from './types';

/** Checks a message on both sides. A definition's schema is left to the two ends of a forwarded call. */
export function inputCheck(schema: StandardSchema, isOfDefinition = false): Attachment {
  // Some schemas, such as zod's records, refuse an instance of a class.
  const inputOf = (data: unknown) => (isOfDefinition ? { ...(data as object) } : data);
  const check = ({ type, data }: Request<unknown>) =>
    parse(schema, inputOf(data), (summary, issues) => {
      return new MessagingError('invalid', `${quote(type)} is not valid: ${summary}.`, { issues });
    });
  // A sender or a gateway passes on the original input, since a transform's output might fail the
  // receiver's check.
  const checkOnly = (request: Request, next: RequestResolver) =>
    Promise.resolve(andThen(check(request), () => next(request)));
  return {
    bothSides: true,
    create: () => ({
      submit: checkOnly,
      handle(request, next) {
        if (asCallRequest(request).call.forwarded)
          return isOfDefinition ? next(request) : checkOnly(request, next);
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

/** Replaces a handler's result, or each item of its stream, with the schema's output. */
export function outputCheck(schema: StandardSchema): Attachment {
  const check = (value: unknown, what: string, type: string) =>
    parse(schema, value, (summary, issues) => {
      const text = `${what} of ${quote(type)} is not valid: ${summary}.`;
      return new InvalidOutput('invalid', text, { issues, mayHaveRun: true });
    });
  return {
    checksOutput: true,
    // A receiver of 1.0.0 knows only this flag.
    bothSides: true,
    create: () => ({
      submit: (request, next) => next(request),
      async handle(request, next) {
        const { call, type } = asCallRequest(request);
        if (call.forwarded) return next(request);
        const { sink } = call.origin;
        if (!sink) return { data: await check((await next(request)).data, 'The result', type) };
        call.sink = {
          get started() {
            return sink.started;
          },
          push: (item) => andThen(check(item, 'An item', type), (output) => sink.push(output)),
        };
        return next(request);
      },
    }),
  };
}
