import type { Container } from '../core/calls/container';
import type { Class } from '../core/messages/types';
import type { Receiver } from '../core/pipeline/types';
import { assertArgument } from '../core/util/assertions';
import { warnOfUnknownOptions } from '../core/util/options';
import { fastifyCallpost } from './fastify';
import { mountOf, type MountOptions } from './mount';

/** What callpost uses of a Nest application or a `ModuleRef`. */
interface Injector {
  get(type: Class, options: { strict: false }): unknown;
  resolve(type: Class, context: { id: number }, options: { strict: false }): Promise<unknown>;
  registerRequestByContextId(request: unknown, context: { id: number }): void;
}

/** What callpost uses of a Nest application. */
interface Application {
  getHttpAdapter(): { getType(): string; getInstance(): unknown; close(): unknown };
}

interface Framework {
  register(plugin: unknown, options: { prefix: string }): unknown;
  all(path: string, listener: unknown): unknown;
}

const ANY_MODULE = { strict: false } as const;

/**
 * Lets Nest build a configurator's handlers, which must be providers of some module. In a
 * request-scoped provider, Nest's `REQUEST` is the call's `Request`.
 *
 * @example
 * ```ts
 * const handlers = Configurator.receiver().container(nestContainer(app)).handler(GetUserHandler);
 * ```
 */
export function nestContainer(injector: Injector): Container {
  const isInjector = typeof injector?.registerRequestByContextId === 'function';
  assertArgument(isInjector, "nestContainer's argument", 'an application or a ModuleRef', injector);
  let lastId = 0;
  return {
    resolve: <T extends object>(type: Class<T>) => injector.get(type, ANY_MODULE) as T,
    openScope(request) {
      // Nest keeps a scope's instances in weak maps under this object, so nothing is left to dispose.
      const context = { id: ++lastId };
      injector.registerRequestByContextId(request, context);
      return {
        // A handler may come in a promise.
        resolve: <T extends object>(type: Class<T>) =>
          injector.resolve(type, context, ANY_MODULE) as T,
        dispose() {},
      };
    },
  };
}

/**
 * Closes a receiver with a Nest application, on Express or Fastify, and serves an HTTP receiver at
 * `path` (default: "/calls"). Call it before `app.listen()`.
 *
 * @example
 * ```ts
 * mountOnNest(app, receiver, { path: '/calls' });
 * ```
 */
export function mountOnNest(
  app: Application,
  receiver: Receiver,
  options: MountOptions & { path?: string } = {},
): void {
  const { path = '/calls', timeout } = options;
  warnOfUnknownOptions('mountOnNest', options, { path: 1, timeout: 1 });
  assertArgument(path.startsWith('/'), 'path', 'like "/calls"', path);
  const adapter = app.getHttpAdapter();
  const framework = adapter.getInstance() as Framework;
  if (adapter.getType() === 'fastify')
    return void framework.register(fastifyCallpost(receiver, { timeout }), { prefix: path });
  const { listener, close } = mountOf(receiver, { timeout });
  if (listener) framework.all(path, listener);
  // Only a provider can have a shutdown hook. `app.close()` and a signal both lead here.
  const closeServer = adapter.close.bind(adapter);
  adapter.close = () => close().then(closeServer);
}
