import {
  classMetadata,
  metadataDecorator,
  methodMetadata,
  type AnyDecorator,
} from '../../messages/metadata';
import type { Class } from '../../messages/types';
import { assertArgument } from '../../util/assertions';
import { warnOfUnknownOptions } from '../../util/options';
import { isTopic } from '../catalog';
import { OPTIONS_OF } from '../option-names';
import type { Pattern, Selector } from '../selectors';
import type { SubscribeOptions } from './types';

/** The arguments of one `@Subscribe`. */
export type Declared = readonly [Selector, SubscribeOptions];

/**
 * Marks a method as a subscriber, for `bus.subscribeInstance`. On a class, it marks `handle`.
 *
 * @example
 * class Ledger {
 *   @Subscribe(OrderPlaced, { priority: 1 })
 *   record(order: OrderPlaced) {}
 * }
 * bus.subscribeInstance(new Ledger());
 */
export function Subscribe(selector: Selector, options: SubscribeOptions = {}): AnyDecorator {
  assertArgument(
    selector !== undefined,
    'The selector of @Subscribe',
    'defined (check for a circular import)',
    selector,
  );
  warnOfUnknownOptions('@Subscribe', options, OPTIONS_OF.subscribe);
  return metadataDecorator('@Subscribe', (metadata) =>
    metadata.subscriptions.unshift([selector, options] satisfies Declared),
  );
}

/** Each `@Subscribe` of a class, with the name of its method. */
export function declaredOn(type: Class): (readonly [PropertyKey, Declared])[] {
  return [['handle', classMetadata(type)] as const, ...methodMetadata(type)].flatMap(
    ([key, metadata]) =>
      metadata
        .map(({ subscriptions }) => subscriptions as Declared[])
        .reduce((inherited, own) => [...inherited.flatMap((one) => without(own, one)), ...own], [])
        .map((declared) => [key, declared] as const),
  );
}

/** An override that repeats an inherited selector takes that selector over, so each message comes once. */
function without(overrides: Declared[], [selector, options]: Declared): Declared[] {
  const taken = overrides
    .filter(
      ([, { channel, durable }]) =>
        channel === options.channel && durable === (options.durable ?? durable),
    )
    .flatMap(([repeated]) => [repeated].flat().map(identityOf));
  const left = [selector].flat().filter((one) => !taken.includes(identityOf(one)));
  return left.length > 0 ? [[left, options]] : [];
}

function identityOf(selector: unknown): unknown {
  if (typeof selector === 'string') return `name ${selector}`;
  if (isTopic(selector)) return `name ${selector.name}`;
  const text = (selector as Partial<Pattern> | undefined)?.['~pattern'];
  return text === undefined ? selector : `pattern ${text}`;
}
