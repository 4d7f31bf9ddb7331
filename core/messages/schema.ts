import type { Issue } from '../errors/messaging-error';
import { andThen, assertArgument } from '../util/assertions';
import { quote } from '../util/text';

interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: unknown })[];
}

type Verdict = { readonly value?: unknown; readonly issues?: readonly SchemaIssue[] };

/** A schema of any library that follows Standard Schema, such as zod or valibot. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict | Promise<Verdict>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

// A value can have as many issues as it has members, and the error has to fit in a reply.
const MOST_ISSUES = 100;

/** Checks that an argument is a schema. */
export function checkSchema(name: string, schema: StandardSchema): StandardSchema {
  assertArgument(
    '~standard' in Object(schema),
    name,
    'a Standard Schema, such as z.object({ ... })',
    schema,
  );
  return schema;
}

/** Returns the schema's output for a value, in a promise only if the schema is async. */
export function parse(
  schema: StandardSchema,
  value: unknown,
  errorFor: (summary: string, issues: Issue[]) => Error,
): unknown {
  return andThen(schema['~standard'].validate(value), (verdict) => {
    if (!verdict.issues) return verdict.value;
    const issues = verdict.issues.slice(0, MOST_ISSUES).map(plainIssue);
    const summary = issues
      .slice(0, 3)
      .map(({ path, message }) => quote(`${path.join('.')}: ${message}`));
    throw errorFor(summary.join(', '), issues);
  });
}

function plainIssue({ message, path = [] }: SchemaIssue): Issue {
  const keys = path.map((step) => (typeof step === 'object' ? step.key : step));
  return {
    message,
    path: Array.from(keys, (key) => (typeof key === 'number' ? key : String(key))),
  };
}
