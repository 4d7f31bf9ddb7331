import {
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  TraceFlags,
  context,
  propagation,
  trace,
} from '@opentelemetry/api';
import type { Context, Span, Tracer } from '@opentelemetry/api';
import { ambient } from '../core/async/ambient-transaction';
import { MessagingError } from '../core/errors/messaging-error';
import { Decorator } from '../core/pipeline/interceptor';
import type { InterceptorDecorator, Request, RequestResolver } from '../core/pipeline/types';
import { warnOfUnknownOptions } from '../core/util/options';
import { textOf } from '../core/util/text';
import { outcomeOf } from './outcomes';

/**
 * Creates an OpenTelemetry span for each call. With `Tracing` on both sides, the request's headers
 * link the handler's span to the caller's. A plain JSON-RPC caller's `traceparent` header works
 * too. On a bus, a durable delivery continues the trace of its `enqueue`.
 *
 * @example
 * ```ts
 * sender.use(Tracing());
 * receiver.use(Tracing());
 * ```
 */
export function Tracing(options: { tracer?: Tracer } = {}): InterceptorDecorator {
  warnOfUnknownOptions('Tracing', options, { tracer: 1 });
  const { tracer = trace.getTracer('callpost') } = options;
  ambient.traceHeaders ??= traceHeaders;

  function inSpan(kind: SpanKind, parent: Context, request: Request, next: RequestResolver) {
    const address = request.peer?.address;
    const attributes = {
      'rpc.system.name': 'callpost',
      // The semantic conventions' older name, which dashboards may still use.
      'rpc.system': 'callpost',
      'rpc.method': request.type,
      'callpost.id': request.id,
      ...(address !== undefined && isIpAddress(address) && { 'network.peer.address': address }),
    };
    return tracer.startActiveSpan(request.type, { kind, attributes }, parent, async (span) => {
      try {
        const response = await outcomeOf(request, next);
        span.setAttribute('rpc.status_code', 'ok');
        return response;
      } catch (error) {
        span.recordException(error instanceof Error ? error : textOf(error));
        span.setStatus({ code: SpanStatusCode.ERROR, message: textOf(error) });
        span.setAttributes({
          'error.type': typeOf(error),
          'rpc.status_code': error instanceof MessagingError ? error.code : 'error',
        });
        throw error;
      } finally {
        span.end();
      }
    });
  }

  return Decorator(() => ({
    submit: (request, next) =>
      inSpan(SpanKind.CLIENT, context.active(), request, () =>
        next(request.with({ headers: traceHeaders() })),
      ),
    handle: (request, next) => inSpan(SpanKind.SERVER, parentOf(request), request, next),
  }));
}

function traceHeaders(): Record<string, string> {
  const headers = {};
  propagation.inject(context.active(), headers);
  return headers;
}

/**
 * Picks the parent of a handler's span: the caller's span, else the active span, else the
 * `traceparent` header of a plain request.
 */
function parentOf({ peer, headers }: Request): Context {
  // A link's callbacks may keep the context in which the link was opened, which is not this call's.
  const isActiveOurs = !peer || peer.inProcess || peer.hasOwnContext;
  const isLeftOver = peer?.requestHeaders && hasEnded(trace.getActiveSpan());
  const active = isActiveOurs && !isLeftOver ? context.active() : ROOT_CONTEXT;
  const outer = trace.getSpan(active)
    ? active
    : propagation.extract(active, peer?.requestHeaders ?? {});
  return propagation.extract(outer, headers);
}

/**
 * Detects a span that is over but still active, such as the start-up span in which a server began
 * to listen, and which its requests inherit.
 */
function hasEnded(span: Span | undefined): boolean {
  if (!span || span.isRecording()) return false;
  const { isRemote, traceFlags } = span.spanContext();
  return !isRemote && (traceFlags & TraceFlags.SAMPLED) !== 0;
}

function typeOf(error: unknown): string {
  if (error instanceof MessagingError) return error.code;
  if (!(error instanceof Error)) return '_OTHER';
  return error.name === 'Error' ? error.constructor.name || error.name : error.name;
}

/** In Electron a peer's address is the URL of its page. */
function isIpAddress(address: string): boolean {
  return !address.includes('/');
}
