import { classOf } from '../../messages/message';
import { classMetadata, methodMetadata } from '../../messages/metadata';
import { attachmentsIn } from '../../pipeline/interceptor';
import { checkFunction } from '../../util/assertions';
import type { Listener, SubscriberInit } from '../delivery/subscriber';

/** The listener that calls a method, and the interceptors on that method and its class. */
export function methodListener(
  instance: object,
  key: PropertyKey,
  isWeak: boolean,
): Pick<SubscriberInit, 'listener' | 'attachments'> {
  const type = classOf(instance);
  checkFunction(`The subscriber's ${String(key)}`, Reflect.get(instance, key));
  return {
    listener: calling(isWeak ? new WeakRef(instance) : strongRef(instance), key),
    attachments: attachmentsIn([...classMetadata(type), ...(methodMetadata(type).get(key) ?? [])]),
  };
}

// Two functions of their own, so that the listener's closure cannot hold on to a weakly subscribed instance.

function calling(reference: Pick<WeakRef<object>, 'deref'>, key: PropertyKey): Listener {
  return (...given) =>
    (reference.deref() as Record<PropertyKey, Listener> | undefined)?.[key]?.(...given);
}

function strongRef(instance: object): Pick<WeakRef<object>, 'deref'> {
  return { deref: () => instance };
}
