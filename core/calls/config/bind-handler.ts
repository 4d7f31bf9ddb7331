import type { Sink } from '../../async/item-reader';
import { isAsyncIterable, pump } from '../../async/pump';
import { isNodeStream, isWebStream } from '../../async/stream-kinds';
import { forward, type Reply } from '../../async/task';
import { MessagingError, restate } from '../../errors/messaging-error';
import { wrapNestedFailure } from '../../errors/nested-errors';
import { classOf } from '../../messages/message';
import { classMetadata, lineage, methodMetadata } from '../../messages/metadata';
import type { Class } from '../../messages/types';
import type { Interceptors } from '../../pipeline/chain';
import { attachmentsIn, type Attachment } from '../../pipeline/interceptor';
import type { CallRequest } from '../../pipeline/request';
import { watchResult } from '../../pipeline/running-calls';
import { countRun, didNotRun, runsOf } from '../../pipeline/runs';
import { isRecord, isThenable } from '../../util/assertions';
import { getOrCreate } from '../../util/collections';
import { quote } from '../../util/text';
import { withBuilt, type Container } from '../container';
import type { BoundHandler } from '../registry';
import type { HandlerSource } from './handler-source';

/** How one class handles one message. */
interface Shape {
  readonly method: PropertyKey;
  readonly attachments: readonly Attachment[];
}

/** Makes the last step of a message's chain, and finds the decorators that go around it. */
export function bindHandler(
  source: HandlerSource,
  messageClass: Class,
  interceptors: Interceptors,
  container: Container | undefined,
): BoundHandler {
  const { type, instance, factory } = source;
  const declared = type && shapeOf(type, messageClass);
  const outer = declared?.attachments ?? [];
  const shapes = new WeakMap<Class, Shape>();

  // An instance may be of a subclass, or of a class that nobody named: its decorators count too.
  const innerShape = (handler: object) =>
    getOrCreate(shapes, classOf(handler), () => {
      const { method, attachments } = shapeOf(classOf(handler), messageClass);
      return { method, attachments: attachments.filter((one) => !outer.includes(one)) };
    });

  if (instance) {
    const { method, attachments } = innerShape(instance);
    return {
      attachments: [...outer, ...attachments],
      step: (request, reply) => invoke(instance, method, request, reply),
      defect: defectOf(instance, method),
    };
  }

  const serve = async (made: unknown, request: CallRequest) => {
    const handler = isThenable(made) ? await made : made;
    if (!isRecord(handler)) throw new TypeError(NOT_A_HANDLER);
    const { method, attachments } = innerShape(handler);
    const step = interceptors.around(attachments, (...call) => invoke(handler, method, ...call));
    return new Promise((resolve, reject) => step(request, { resolve, reject }));
  };
  const makeAndServe = async (request: CallRequest) =>
    factory
      ? serve(factory(request), request)
      : withBuilt(type!, container, request, (made) => serve(made, request));
  return {
    attachments: outer,
    step: (request, reply) => forward(makeAndServe(request), reply),
    defect: type && declared && defectOfClass(type, declared.method, !!(factory ?? container)),
  };
}

const NOT_A_HANDLER =
  'A handler factory must return an object with handle(). For a plain function, use .handle().';

function shapeOf(type: Class, messageClass: Class): Shape {
  const methods = methodMetadata(type);
  const [method = 'handle', second] = [...methods.keys()].filter((key) =>
    methods.get(key)?.some((metadata) => metadata.handles.includes(messageClass)),
  );
  if (second) throw new TypeError(`${type.name} has two handlers for ${messageClass.name}.`);
  const metadata = [...classMetadata(type), ...(methods.get(method) ?? [])];
  return { method, attachments: attachmentsIn(metadata) };
}

function defectOf(handler: object, method: PropertyKey, name = classOf(handler).name) {
  if (typeof Reflect.get(handler, method) === 'function') return undefined;
  return `The handler ${name} needs a handle() method, or a Return or Throw in its place.`;
}

function defectOfClass(type: Class, method: PropertyKey, isBuiltForUs: boolean) {
  if (!isBuiltForUs && type.length > 0) {
    return (
      `${type.name} takes constructor arguments. Give an instance or a factory, or add a ` +
      'container to the configurator: .container(tsyringeContainer(container)).'
    );
  }
  // A `handle` that is a field shows only on an instance, and in the source of the class or of a base.
  // Compilers may write the field as a call with its name in quotes.
  const hasField = lineage(type).some(
    (one) => typeof one === 'function' && /\bhandle\s*=|["']handle["']/.test(String(one)),
  );
  return hasField ? undefined : defectOf(type.prototype as object, method, type.name);
}

function invoke(handler: object, method: PropertyKey, request: CallRequest, reply: Reply): void {
  if (request.scope.reason) return reply.reject(request.scope.reason);
  try {
    const handle = (handler as Record<PropertyKey, unknown>)[method];
    if (typeof handle !== 'function') throw new TypeError(defectOf(handler, method));
    countRun(request.call);
    const outcome: unknown = handle.call(handler, request.data, request);
    if (!isThenable(outcome)) return deliver(outcome, request, reply);
    outcome.then(
      (result) => deliver(result, request, reply),
      (error) => fail(error, request, reply),
    );
  } catch (error) {
    fail(error, request, reply);
  }
}

function deliver(result: unknown, request: CallRequest, reply: Reply): void {
  if (request.sink !== undefined) return void stream(result, request, request.sink, reply);
  if (reply !== request.call) watchResult(request.call, result, request.scope.reason !== undefined);
  if (!isAsyncIterable(result) || isWebStream(result) || isNodeStream(result))
    reply.resolve(result);
  else
    reply.reject(
      new MessagingError('invalid', `${quote(request.type)} is a stream. Read it with stream().`),
    );
}

async function stream(
  source: unknown,
  request: CallRequest,
  sink: Sink,
  reply: Reply,
): Promise<void> {
  try {
    reply.resolve(await pump(source, request, sink));
  } catch (error) {
    fail(error, request, reply);
  }
}

/**
 * Whatever code the handler gave its error, the interceptors around it learn that the handler has
 * run.
 */
function fail(thrown: unknown, { type, call }: CallRequest, reply: Reply): void {
  const error = wrapNestedFailure(thrown, type);
  reply.reject(didNotRun(error) && runsOf(call) > 0 ? restate(error, true) : error);
}
