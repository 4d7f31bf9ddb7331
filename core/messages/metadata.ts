import type { Attachment } from '../pipeline/interceptor';
import { demand } from '../util/assertions';
import { obtain } from '../util/collections';
import { processWide } from '../util/process-wide';
import type { Class, MessageOptions } from './message';

/** What decorators have noted on one class or method. Lists are in order from top to bottom. */
export interface Notes {
  message?: MessageOptions;
  readonly attachments: Attachment[];
  readonly handles: Class[];
  readonly subscriptions: unknown[];
}

/** A decorator for classes and methods: experimental, standard, or called as a function. */
export type AnyDecorator = (target: object, context?: unknown, descriptor?: unknown) => void;

// Notes are filed under a class, under a standard decorator's function, or under a prototype and key.
const OWN = '';
const filed = processWide('notes', () => new WeakMap<object, Map<PropertyKey, Notes>>());

function file(owner: object, key: PropertyKey): Notes {
  const members = obtain(filed, owner, () => new Map());
  return obtain(members, key, () => ({ attachments: [], handles: [], subscriptions: [] }));
}

/** Makes a decorator that hands the notes of its class or method to `write`. */
export function noting(name: string, write: (notes: Notes) => void): AnyDecorator {
  return (target, context) => {
    if (typeof context === 'object' && context !== null) {
      const standard = context as DecoratorContext;
      const fits = standard.kind === 'class' || isPublicMethod(standard);
      demand(fits, `The target of ${name}`, 'a class or a public instance method', standard.name);
      if (standard.kind === 'method') guardAgainstReplacement(name, target, standard);
      write(file(target, OWN));
    } else if (typeof context === 'string' || typeof context === 'symbol') {
      const fits = typeof target === 'object' && methodOf(target, context);
      demand(fits, `The target of ${name}`, 'a class or an instance method', context);
      write(file(target, context));
    } else {
      demand(typeof target === 'function', `The target of ${name}`, 'a class', target);
      write(file(target, OWN));
    }
  };
}

function isPublicMethod(context: DecoratorContext): boolean {
  return context.kind === 'method' && !context.static && !context.private;
}

// A standard decorator sees only the function, so its notes are lost if another one replaces that.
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

/** The notes on this very class. */
export function ownNotes(target: object): Notes | undefined {
  return filed.get(target)?.get(OWN);
}

/** The notes on a class and its bases, the most basic first. */
export function classNotes(target: Class): Notes[] {
  return lineage(target).flatMap((ancestor) => ownNotes(ancestor) ?? []);
}

/** The notes on each decorated method of a class, inherited ones first. */
export function methodNotes(target: Class): Map<PropertyKey, Notes[]> {
  const methods = new Map<PropertyKey, Notes[]>();
  for (const prototype of lineage(target.prototype as object)) {
    for (const key of Reflect.ownKeys(prototype)) {
      const method = key !== 'constructor' && methodOf(prototype, key);
      if (!method) continue;
      for (const notes of [filed.get(prototype)?.get(key), ownNotes(method)]) {
        if (notes) obtain(methods, key, () => []).push(notes);
      }
    }
  }
  return methods;
}
