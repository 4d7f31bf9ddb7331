/** Data whose type nobody declared. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- plain messages must stay usable without casts
export type Untyped = any;

/** Any class whose instances are `T`. */
export type Class<T extends object = object> = abstract new (...args: never[]) => T;

/** The parts of a message's name, `namespace.type`. */
export interface MessageOptions {
  /** Default: the class name. */
  type?: string;
  namespace?: string;
}
