import { Lifecycle, type DependencyContainer, type InjectionToken } from 'tsyringe';
import type { Container } from '../core/calls/container';
import type { Class } from '../core/messages/types';
import type { Request } from '../core/pipeline/types';
import { warnOfUnknownOptions } from '../core/util/options';
import { textOf } from '../core/util/text';

const REQUEST_KEY = 'callpost.request';

/** The injection token of the current `Request`, in a container with `scopePerRequest`. */
export const REQUEST: InjectionToken<Request> = Symbol.for(REQUEST_KEY);

interface TsyringeOptions {
  /** Serves each request from a child container, which is disposed when the handler ends. */
  scopePerRequest?: boolean;
}

/**
 * Adapts a tsyringe container, so that it builds the handlers of a configurator.
 *
 * @example
 * ```ts
 * const handlers = Configurator.receiver()
 *   .container(tsyringeContainer(container, { scopePerRequest: true }))
 *   .handler(GetUserHandler);
 * ```
 */
export function tsyringeContainer(
  container: DependencyContainer,
  options: TsyringeOptions = {},
): Container {
  warnOfUnknownOptions('tsyringeContainer', options, { scopePerRequest: 1 });
  const resolve = <T extends object>(type: Class<T>) => build(container, type);
  if (!options.scopePerRequest) return { resolve };
  return {
    resolve,
    openScope(request) {
      const child = container.createChildContainer().register(REQUEST, { useValue: request });
      leaveSingletonsTo(container, child);
      // A child container starts without its parent's beforeResolution and afterResolution hooks.
      (child as unknown as Internals).interceptors = (
        container as unknown as Internals
      ).interceptors;
      return { resolve: (type) => build(child, type), dispose: () => child.dispose() };
    },
  };
}

interface Registration {
  readonly provider: object;
  readonly options: { readonly lifecycle: Lifecycle };
}

interface Internals {
  interceptors: unknown;
  readonly disposables: Set<unknown>;
  resolveRegistration(registration: Registration, context: object): unknown;
}

/**
 * Makes the parent build every singleton. tsyringe would build a singleton in whichever container
 * asks first, with that container's dependencies, and dispose the two together. Its public API has
 * no way round this.
 */
function leaveSingletonsTo(parent: DependencyContainer, child: DependencyContainer): void {
  const inner = child as unknown as Internals;
  const resolveInChild = inner.resolveRegistration.bind(child);
  const scoped = new Set<unknown>();
  inner.resolveRegistration = (registration, context) => {
    const { lifecycle } = registration.options;
    if (lifecycle === Lifecycle.Singleton) {
      // A fresh context, or the singleton could keep a resolution-scoped instance of this request.
      const fresh = new (context.constructor as new () => object)();
      return (parent as unknown as Internals).resolveRegistration(registration, fresh);
    }
    const earlier = inner.disposables.size;
    const instance = resolveInChild(registration, context);
    const made = [...inner.disposables].slice(earlier);
    if (lifecycle === Lifecycle.ContainerScoped) made.forEach((one) => scoped.add(one));
    // A factory may cache what it builds, as instanceCachingFactory does.
    if ('useFactory' in registration.provider) {
      for (const one of made) if (!scoped.has(one)) inner.disposables.delete(one);
    }
    return instance;
  };
}

function build<T extends object>(container: DependencyContainer, type: Class<T>): T {
  if (hasUnknownParameters(type) && !container.isRegistered(type as new () => T, true)) {
    throw missingTypes(type);
  }
  try {
    return container.resolve(type as new () => T);
  } catch (cause) {
    if (textOf(cause).includes(`unregistered dependency token: "Symbol(${REQUEST_KEY})"`)) {
      throw new TypeError(
        `${type.name} needs REQUEST, which exists only under tsyringeContainer(container, ` +
          '{ scopePerRequest: true }), and never for a singleton.',
        { cause },
      );
    }
    throw /TypeInfo not known|undefined constructor/.test(textOf(cause))
      ? missingTypes(type, cause)
      : cause;
  }
}

/** With `@inject` on only some parameters, tsyringe would silently pass undefined for the rest. */
function hasUnknownParameters(type: Class): boolean {
  const { getMetadata } = Reflect as unknown as {
    getMetadata: (key: string, target: object) => object | undefined;
  };
  const injected = Object.keys(getMetadata('injectionTokens', type) ?? {});
  return !getMetadata('design:paramtypes', type) && injected.length < type.length;
}

function missingTypes(type: Class, cause?: unknown): TypeError {
  return new TypeError(
    `tsyringe cannot tell what ${type.name} needs. Mark each class @injectable(), and compile with ` +
      'emitDecoratorMetadata. esbuild and Vite never emit that: there, put @inject(Token) on every ' +
      'constructor parameter.',
    { cause },
  );
}
