/** Data whose type nobody declared. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- plain messages must stay usable without casts
export type Untyped = any;

/** Any class whose instances are `T`. */
export type Class<T extends object = object> = abstract new (...args: never[]) => T;

/** The error classes that a message declares. The key is the name on the wire. */
export type ErrorList<Thrown extends Error = Error> = Readonly<Record<string, Class<Thrown>>>;

/** The errors of an {@link ErrorList}. */
export type ErrorsIn<List> =
  List[keyof List] extends Class<infer Thrown extends Error> ? Thrown : never;

/** The parts of a message's name, `namespace.type`. */
export interface MessageOptions {
  /** Default: the class name. */
  type?: string;
  namespace?: string;
}
