import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument } from '../../core/util/assertions';
import { quote } from '../../core/util/text';

/** The broker drops a connection whose protocol line passes 4,096 bytes. */
export const LONGEST_SUBJECT = 2048;

/** Checks a subject prefix or a queue group's name. */
export function checkName(option: string, name = 'callpost'): string {
  const fits = typeof name === 'string' && name.length <= 200 && /^[\w-]+(?:\.[\w-]+)*$/.test(name);
  assertArgument(fits, option, 'letters, digits, "_" and "-", in parts between dots', name);
  return name;
}

/**
 * Escapes one part of a name as a subject token that cannot be a wildcard or break a protocol line.
 * Different parts always yield different tokens.
 */
export function tokenOf(part: string): string {
  const escape = (unit: string) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return part.replace(/[^\w-]/g, escape) || '%';
}

/**
 * Returns a name's subject. The dots stay, so that the broker's permissions can go by namespace.
 */
export function subjectOf(prefix: string, name: string): string {
  return join(prefix, name, tokenOf);
}

/** The inverse of {@link subjectOf}. */
export function nameIn(prefix: string, subject: string): string {
  const unescape = (_: string, code?: string) =>
    code ? String.fromCharCode(parseInt(code, 16)) : '';
  return subject.slice(prefix.length + 1).replace(/%([\da-f]{4})?/g, unescape);
}

/** Returns a pattern's subject. The wildcards `*` and `>` mean the same to the broker, and stay. */
export function patternOf(prefix: string, pattern: string): string {
  return join(prefix, pattern, (part) => (part === '*' || part === '>' ? part : tokenOf(part)));
}

function join(prefix: string, name: string, toToken: (part: string) => string): string {
  const subject = `${prefix}.${name.split('.').map(toToken).join('.')}`;
  if (subject.length <= LONGEST_SUBJECT) return subject;
  throw new MessagingError('too_large', `The name ${quote(name)} is too long for a NATS subject.`);
}
