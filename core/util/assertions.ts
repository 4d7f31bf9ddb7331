/** Throws a TypeError that says what `name` should have been, unless `holds`. */
export function assertArgument(
  holds: unknown,
  name: string,
  expected: string,
  given: unknown,
): asserts holds {
  if (!holds) throw new TypeError(`${name} must be ${expected}, but is ${describe(given)}.`);
}

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return `the function ${value.name}`.trim();
  if (Array.isArray(value)) return 'an array';
  return Object(value) === value ? 'an object' : String(value);
}

/** Checks a span of time in milliseconds. Infinity is allowed. */
export function checkDuration(name: string, ms: number): number {
  assertArgument(
    typeof ms === 'number' && ms >= 0,
    name,
    'a number of milliseconds, 0 or more',
    ms,
  );
  return ms;
}

/** Checks a whole number of at least `least`. */
export function checkCount(name: string, value: number, least = 1): number {
  assertArgument(
    Number.isInteger(value) && value >= least,
    name,
    `a whole number from ${least}`,
    value,
  );
  return value;
}

/** Checks a function. */
export function checkFunction<F>(name: string, value: F): F {
  assertArgument(typeof value === 'function', name, 'a function', value);
  return value;
}

/** Checks a string that is not empty. */
export function checkText(name: string, value: string): string {
  assertArgument(typeof value === 'string' && value, name, 'a string that is not empty', value);
  return value;
}

/** Whether a value is an object with named fields: not null, and not an array. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Calls `next` with a value at once, or with what a promise gives later. */
export function andThen<Value, Result>(
  value: Value | PromiseLike<Value>,
  next: (value: Value) => Result,
): Result | Promise<Awaited<Result>> {
  if (!isThenable(value)) return next(value);
  return Promise.resolve(value).then(next) as Promise<Awaited<Result>>;
}

/** Whether a value can be awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}
