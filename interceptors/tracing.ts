import {
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  context,
  propagation,
  trace,
} from '@opentelemetry/api';
import type { Context, Tracer } from '@opentelemetry/api';
import { MessagingError, textOf } from '../core/model/errors';
import {
  Decorator,
  type InterceptorDecorator,
  type RequestResolver,
} from '../core/model/interceptor';
import { warnOfUnknownOptions } from '../core/model/options';
import type { Request } from '../core/model/request';
import { outcomeOf } from './outcomes';

/**
 * Makes an OpenTelemetry span for each call. Used on both sides, it joins the handler's span to
 * the caller's, through the request's headers.
 */
export function Tracing(options: { tracer?: Tracer } = {}): InterceptorDecorator {
  warnOfUnknownOptions('Tracing', options, { tracer: 1 });
  const { tracer = trace.getTracer('callpost') } = options;

  function inSpan(kind: SpanKind, parent: Context, request: Request, next: RequestResolver) {
    const attributes = {
      'rpc.system': 'callpost',
      'rpc.method': request.type,
      'callpost.id': request.id,
    };
    return tracer.startActiveSpan(request.type, { kind, attributes }, parent, async (span) => {
      try {
        return await outcomeOf(request, next);
      } catch (error) {
        span.recordException(error instanceof Error ? error : textOf(error));
        span.setStatus({ code: SpanStatusCode.ERROR, message: textOf(error) });
        if (error instanceof MessagingError) span.setAttribute('error.type', error.code);
        throw error;
      } finally {
        span.end();
      }
    });
  }

  return Decorator(() => ({
    submit: (request, next) =>
      inSpan(SpanKind.CLIENT, context.active(), request, () => {
        const headers = {};
        propagation.inject(context.active(), headers);
        return next(request.with({ headers }));
      }),
    handle(request, next) {
      // A link's callbacks keep the context in which it was opened, which is not this call's.
      const base = request.peer?.inProcess === false ? ROOT_CONTEXT : context.active();
      return inSpan(SpanKind.SERVER, propagation.extract(base, request.headers), request, next);
    },
  }));
}
