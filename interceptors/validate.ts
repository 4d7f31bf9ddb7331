import { MessagingError, type Issue } from '../core/errors/messaging-error';
import { classOf, revive } from '../core/messages/message';
import { decoratorOf } from '../core/pipeline/interceptor';
import type { InterceptorDecorator, Request } from '../core/pipeline/types';
import { assertArgument, isRecord } from '../core/util/assertions';
import { quote } from '../core/util/text';

interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: unknown })[];
}

type Verdict = { readonly value?: unknown; readonly issues?: readonly SchemaIssue[] };

/** A schema of any library that follows Standard Schema, such as zod or valibot. */
export interface StandardSchema {
  readonly '~standard': { readonly validate: (value: unknown) => Verdict | Promise<Verdict> };
}

// A message can have as many issues as it has values, and the error has to fit in a reply.
const MOST_ISSUES = 100;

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
  assertArgument(
    '~standard' in Object(schema),
    'The argument of Validate',
    'a Standard Schema',
    schema,
  );
  return decoratorOf({
    bothSides: true,
    create: () => ({
      // The sender passes on the original input, since a transform's output might fail the
      // receiver's check.
      async submit(request, next) {
        await check(schema, request);
        return next(request);
      },
      async handle(request, next) {
        const output = await check(schema, request);
        const { data } = request as Request<unknown>;
        const isCopy =
          output !== data && isRecord(data) && isRecord(output) && classOf(output) === Object;
        return next(request.with({ data: isCopy ? revive(classOf(data), output) : output }));
      },
    }),
  });
}

async function check(schema: StandardSchema, { type, data }: Request<unknown>): Promise<unknown> {
  const verdict = await schema['~standard'].validate(data);
  if (!verdict.issues) return verdict.value;
  const issues = verdict.issues.slice(0, MOST_ISSUES).map(plainIssue);
  const summary = issues
    .slice(0, 3)
    .map(({ path, message }) => quote(`${path.join('.')}: ${message}`));
  throw new MessagingError('invalid', `${quote(type)} is not valid: ${summary.join(', ')}.`, {
    issues,
  });
}

function plainIssue({ message, path = [] }: SchemaIssue): Issue {
  const keys = path.map((step) => (typeof step === 'object' ? step.key : step));
  return {
    message,
    path: Array.from(keys, (key) => (typeof key === 'number' ? key : String(key))),
  };
}
