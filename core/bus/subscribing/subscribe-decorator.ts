import {
  classMetadata,
  metadataDecorator,
  methodMetadata,
  type AnyDecorator,
} from '../../messages/metadata';
import type { Class } from '../../messages/types';
import { assertArgument } from '../../util/assertions';
import { warnOfUnknownOptions } from '../../util/options';
import { OPTIONS_OF } from '../option-names';
import type { Selector } from '../selectors';
import type { SubscribeOptions } from './subscriptions';

/** What one `@Subscribe` has said. */
export type Declared = readonly [Selector, SubscribeOptions];

/** Marks a method as a subscriber, for `bus.subscribeInstance`. On a class, it marks `handle`. */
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
      metadata.flatMap((one) =>
        one.subscriptions.map((declared) => [key, declared as Declared] as const),
      ),
  );
}
