import { headers as natsHeaders } from '@nats-io/transport-node';
import { SpanKind, SpanStatusCode, context, propagation, trace } from '@opentelemetry/api';
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { expect } from 'chai';
import { memoryStore } from '../../core/bus';
import { Tracing } from '../../interceptors/tracing';
import { natsReceiver } from '../../transports/nats';
import { Act, Echo } from '../behaviour/service';
import { newBus } from '../support/bus';
import { afterThis } from '../support/cleanup';
import { until } from '../support/expectations';
import { serveHttp } from '../support/http';
import { describeWithNats, startBroker } from '../support/nats';
import { serveWebSocket, withService } from '../support/websocket';

describe('Tracing', () => {
  async function traced() {
    const exporter = new InMemorySpanExporter();
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    afterThis(() => [trace, context, propagation].forEach((api) => api.disable()));
    const { receiver, connect } = await serveWebSocket();
    const sender = connect();
    for (const end of [sender, receiver]) end.use(Tracing());
    return { sender, receiver, spans: () => exporter.getFinishedSpans() };
  }

  it("joins the handler's span to the caller's, across a socket", async () => {
    const { sender, receiver, spans } = await traced();
    const tracer = trace.getTracer('test');
    receiver.use({ handle: (request, next) => (tracer.startSpan('work').end(), next(request)) });
    await tracer.startActiveSpan('click', (span) =>
      sender.submit(new Echo()).then(() => span.end()),
    );
    const ids = spans().map((span) => span.spanContext().spanId);
    expect(spans().map(({ name, kind }) => [name, kind])).to.deep.equal([
      ['work', SpanKind.INTERNAL],
      ['Echo', SpanKind.SERVER],
      ['Echo', SpanKind.CLIENT],
      ['click', SpanKind.INTERNAL],
    ]);
    expect(spans().map((span) => span.parentSpanContext?.spanId)).to.deep.equal([
      ...ids.slice(1),
      undefined,
    ]);
  });

  it('continues a trace from an enqueue to its durable delivery, but not to the turns of a repeat', async () => {
    const [{ spans }, store] = [await traced(), memoryStore()];
    const [producer, worker] = [newBus({ store }), newBus({ store, autoStart: false })];
    worker.use(Tracing());
    await worker.subscribe(['mail', 'tick'], () => {}, { durable: 'd' }).ready;
    const click = await trace.getTracer('test').startActiveSpan('click', async (span) => {
      await producer.enqueue('mail');
      await producer.enqueue('tick', 0, { repeat: 60_000 });
      return span.spanContext();
    });
    worker.start();
    await until(() => spans().length === 2);
    expect(
      spans().map(({ name, parentSpanContext }) => [name, parentSpanContext?.spanId]),
    ).to.deep.equal([
      ['mail', click.spanId],
      ['tick', undefined],
    ]);
  });

  it('marks a failure on both sides, by the conventions of today and of 1.0.0', async () => {
    const { sender, spans } = await traced();
    for (const act of ['throwOurs', 'throwCoded', 'throw', 'returnUser'])
      await sender.submit(new Act(act, 'invalid')).catch(() => {});
    const outcomes = spans().map(({ status, attributes }) => [
      status.code,
      attributes['error.type'],
      attributes['rpc.status_code'],
    ]);
    expect(outcomes).to.deep.equal(
      [
        [SpanStatusCode.ERROR, 'invalid', 'invalid'],
        [SpanStatusCode.ERROR, 'RangeError', 'error'],
        [SpanStatusCode.ERROR, '_OTHER', 'error'],
        [SpanStatusCode.UNSET, undefined, 'ok'],
      ].flatMap((outcome) => [outcome, outcome]),
    );
    expect(spans()[0].attributes).to.have.property('callpost.id').that.is.a('string');
    expect(spans()[0].attributes).to.include({
      'rpc.system.name': 'callpost',
      'rpc.system': 'callpost',
      'rpc.method': 'Act',
      'network.peer.address': '127.0.0.1',
    });
  });

  it("joins an outer interceptor's span, and never that in which the link was opened", async () => {
    const { spans } = await traced();
    const tracer = trace.getTracer('test');
    const { receiver, connect } = await tracer.startActiveSpan('start-up', () => serveWebSocket());
    const inner = receiver.use(Tracing());
    await connect().submit(new Echo());
    inner.dispose();
    receiver.use({
      handle: (request, next) =>
        tracer.startActiveSpan('outer', (span) => next(request).finally(() => span.end())),
    });
    receiver.use(Tracing());
    await connect().submit(new Echo());
    const [alone, joined, outer] = spans();
    expect(alone.parentSpanContext).to.equal(undefined);
    expect(joined.parentSpanContext.spanId).to.equal(outer.spanContext().spanId);
  });

  describe('for a plain caller', () => {
    const parent = { traceId: 'a'.repeat(32), spanId: 'b'.repeat(16) };
    const traceparent = `00-${parent.traceId}-${parent.spanId}-01`;
    const BODY = '{"jsonrpc":"2.0","id":1,"method":"Echo"}';

    it('joins its traceparent over HTTP, and not the span in which the server started', async () => {
      const { spans } = await traced();
      const { receiver, post } = await trace
        .getTracer('test')
        .startActiveSpan('start-up', (span) => serveHttp().finally(() => span.end()));
      receiver.use(Tracing());
      await post(BODY, undefined, { traceparent });
      expect(spans()[1].parentSpanContext).to.include(parent);
    });

    it("joins the span that the server's own instrumentation has made active", async () => {
      const { spans } = await traced();
      let server;
      const { receiver, post } = await serveHttp({}, (listener) => (request, response) => {
        trace
          .getTracer('http')
          .startActiveSpan('POST', (span) => listener(request, response, (server = span)));
      });
      receiver.use(Tracing());
      await post(BODY, undefined, { traceparent });
      expect(spans()[0].parentSpanContext.spanId).to.equal(server.spanContext().spanId);
    });

    describeWithNats('over NATS', () => {
      it('joins its traceparent', async () => {
        const { spans } = await traced();
        const connection = await (await startBroker()).connect();
        const { receiver } = withService((options) => natsReceiver(connection, options), {});
        receiver.use(Tracing());
        const headers = natsHeaders();
        headers.set('Traceparent', traceparent);
        await connection.request('callpost.call.Echo', BODY, { headers, timeout: 10_000 });
        expect(spans()[0].parentSpanContext).to.include(parent);
      });
    });
  });
});
