import { assertArgument } from '../util/assertions';
import { getOrCreate } from '../util/collections';
import { processWide } from '../util/process-wide';
import type { Class, ErrorList, MessageOptions } from './types';

/** What decorators have recorded on one class or method. Lists are in order from top to bottom. */
export interface Metadata {
  message?: MessageOptions;
  errors?: ErrorList;
  /** The class was made by `defineCall` or its like, and passes its name to a direct subclass. */
  isDefinition?: boolean;
  /** Interceptors. `attachmentsIn` reads them with their type. */
  readonly attachments: unknown[];
  readonly handles: Class[];
  readonly subscriptions: unknown[];
}

/** A decorator for classes and methods: experimental, standard, or called as a function. */
export type AnyDecorator = (target: object, context?: unknown, descriptor?: unknown) => void;

// Metadata is filed under a class, under a standard decorator's function, or under a prototype and key.
const OWN = '';
const metadataByOwner = processWide(
  'notes',
  () => new WeakMap<object, Map<PropertyKey, Metadata>>(),
);

function metadataOf(owner: object, key: PropertyKey): Metadata {
  const members = getOrCreate(metadataByOwner, owner, () => new Map());
  return getOrCreate(members, key, () => ({ attachments: [], handles: [], subscriptions: [] }));
}

/** Makes a decorator that hands the metadata of its class or method to `write`. */
export function metadataDecorator(name: string, write: (metadata: Metadata) => void): AnyDecorator {
  return (target, context) => {
    if (typeof context === 'object' && context !== null) {
      const standard = context as DecoratorContext;
      const fits = standard.kind === 'class' || isPublicMethod(standard);
      assertArgument(
        fits,
        `The target of ${name}`,
        'a class or a public instance method',
        standard.name,
      );
      if (standard.kind === 'method') guardAgainstReplacement(name, target, standard);
      write(metadataOf(target, OWN));
    } else if (typeof context === 'string' || typeof context === 'symbol') {
      const fits = typeof target === 'object' && methodOf(target, context);
      assertArgument(fits, `The target of ${name}`, 'a class or an instance method', context);
      write(metadataOf(target, context));
    } else {
      assertArgument(typeof target === 'function', `The target of ${name}`, 'a class', target);
      write(metadataOf(target, OWN));
    }
  };
}

function isPublicMethod(context: DecoratorContext): boolean {
  return context.kind === 'method' && !context.static && !context.private;
}

// A standard decorator sees only the function, so the metadata is lost if another decorator
// replaces that function.
function guardAgainstReplacement(name: string, method: object, at: ClassMethodDecoratorContext) {
  at.addInitializer(function () {
    if (lineage(this as object).some((owner) => methodOf(owner, at.name) === method)) return;
    throw new TypeError(`Put ${name} above the decorator that replaces ${String(at.name)}().`);
  });
}

function methodOf(owner: object, key: PropertyKey): object | undefined {
  const value: unknown = Object.getOwnPropertyDescriptor(owner, key)?.value;
  return typeof value === 'function' ? value : undefined;
}

/** An object or class with all that it inherits from, the most basic first. */
export function lineage<T extends object>(last: T): T[] {
  const line: T[] = [];
  for (let next = last as T | null; next; next = Object.getPrototypeOf(next) as T | null) {
    line.unshift(next);
  }
  return line;
}

/** The metadata on this very class. */
export function ownMetadata(target: object): Metadata | undefined {
  return metadataByOwner.get(target)?.get(OWN);
}

/** The metadata on a class and its bases, the most basic first. */
export function classMetadata(target: Class): Metadata[] {
  return lineage(target).flatMap((ancestor) => ownMetadata(ancestor) ?? []);
}

/** The metadata on each decorated method of a class, inherited ones first. */
export function methodMetadata(target: Class): Map<PropertyKey, Metadata[]> {
  const methods = new Map<PropertyKey, Metadata[]>();
  for (const prototype of lineage(target.prototype as object)) {
    for (const key of Reflect.ownKeys(prototype)) {
      const method = key !== 'constructor' && methodOf(prototype, key);
      if (!method) continue;
      for (const metadata of [metadataByOwner.get(prototype)?.get(key), ownMetadata(method)]) {
        if (metadata) getOrCreate(methods, key, () => []).push(metadata);
      }
    }
  }
  return methods;
}
