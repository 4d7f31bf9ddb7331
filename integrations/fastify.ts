import type { FastifyPluginCallback } from 'fastify';
import type { Receiver } from '../core/pipeline/types';
import { getOrCreate } from '../core/util/collections';
import { warnOfUnknownOptions } from '../core/util/options';
import { mountOf, type MountOptions } from './mount';

const closersByServer = new WeakMap<object, (() => Promise<void>)[]>();

/**
 * Makes a Fastify plugin of a receiver, which then closes with the application. An HTTP receiver is
 * served at the plugin's `prefix`, behind the application's hooks.
 *
 * @example
 * ```ts
 * app.register(fastifyCallpost(receiver), { prefix: '/calls' });
 * ```
 */
export function fastifyCallpost(
  receiver: Receiver,
  options: MountOptions = {},
): FastifyPluginCallback {
  warnOfUnknownOptions('fastifyCallpost', options, { timeout: 1 });
  const { listener, close } = mountOf(receiver, options);
  return function callpost(scope, _, done) {
    const closers = getOrCreate(closersByServer, scope.server, () => []);
    closers.push(close);
    // Fastify runs its hooks in turn, so the first one closes all the receivers.
    // `onClose` would come too late: Fastify first waits for every connection to end.
    scope.addHook('preClose', async () => {
      await Promise.all(closers.splice(0).map((each) => each()));
    });
    if (!listener) return done();
    // The receiver reads the body itself. Routes outside this plugin keep their parsers.
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', (_request, _body, parsed) => parsed(null));
    scope.all('/', (request, reply) => {
      for (const [name, value] of Object.entries(reply.hijack().getHeaders()))
        if (value !== undefined) reply.raw.setHeader(name, value);
      listener(request.raw, reply.raw);
    });
    done();
  };
}
