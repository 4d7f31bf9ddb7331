import { expect } from 'chai';
import Decimal from 'decimal.js';
import { z } from 'zod';
import {
  Configurator,
  Idempotent,
  MessageReceiver,
  MessagingError,
  Retry,
  Return,
  Validate,
  WireObserver,
  codec,
  defineCall,
  defineStream,
  eventReceiver,
} from '../../../../index';
import { webSocketSender } from '../../../../transports/websocket';
import { webSocketReceiver } from '../../../../transports/websocket/server';
import { Sample, FileService, digestOf, sourceOf } from '../../../behaviour/files';
import { Describe, Echo, Flaky, Hold, HoldOnce, NotFound, User } from '../../../behaviour/service';
import { closing } from '../../../support/cleanup';
import { collect, failure, reaches, rejection } from '../../../support/expectations';
import { serveHttp } from '../../../support/http';
import { localPair, marking } from '../../../support/local';
import { describeEachTransport } from '../../../support/transports';
import { HELLO, rawSocket, serveWebSocket } from '../../../support/websocket';

const forwarding = (...rule) => Configurator.receiver().forward(...rule);
const named = (name, fields = {}) => new (defineCall(name))(fields);
const answering = (name, answer) =>
  Configurator.receiver()
    .message(defineCall(name))
    .handle(() => answer);

/** The suite's service behind a gateway, with WebSocket on both hops. */
async function throughGateway({ pattern = '>', rule = {}, options = {} } = {}) {
  const service = await serveWebSocket();
  const onward = service.connect();
  const errors = [];
  const onError = (error) => errors.push(error);
  const gateway = closing(webSocketReceiver({ port: 0, onError, ...options }));
  gateway.configure(forwarding(pattern, onward, rule));
  const { url } = await gateway.ready;
  const connect = (given?) => closing(webSocketSender(url, given));
  return { service, onward, gateway, errors, url, connect, sender: connect() };
}

describeEachTransport('a gateway', (open, transport) => {
  const Price = defineCall('shop.price', { errors: { NotFound } });
  const Prices = defineStream('shop.prices');
  const classes = {
    User,
    Decimal: codec(Decimal, { encode: String, decode: (text) => new Decimal(text) }),
  };
  const shop = Configurator.receiver()
    .classes(classes)
    .message(Price)
    .handle(({ by, net }) => {
      if (!net) throw Object.assign(new NotFound('tea'), { errors: ['none left'] });
      return { greeting: by.greet(), by, gross: net.times(2) };
    })
    .message(Prices)
    .handle(async function* ({ nets }) {
      for await (const net of nets) yield net.times(2);
    });

  it('passes on instances, codecs and declared errors that it has no class for', async () => {
    const service = await serveWebSocket();
    service.receiver.configure(shop);
    const onward = service.connect();
    const { connect } = await open(forwarding('shop.*', onward), { maskErrors: true });
    const sender = connect();
    sender.configure(Configurator.sender().classes(classes));
    // What passes by reference is encoded by the next sender, with that sender's classes.
    if (transport === 'in process') onward.configure(Configurator.sender().classes(classes));

    const result = await sender.submit(new Price({ by: new User('Ada'), net: new Decimal('0.1') }));
    expect([result.greeting, result.by.greet(), `${result.gross.plus(1)}`]).to.deep.equal([
      'I am Ada',
      'I am Ada',
      '1.2',
    ]);
    const error = await rejection(sender.submit(new Price({})));
    expect(error).to.be.instanceOf(NotFound).and.deep.include({ key: 'tea' });
    expect(error.errors).to.deep.equal(['none left']);
    const nets = (async function* () {
      yield new Decimal(2);
    })();
    const [item] = await collect(sender.stream(new Prices({ nets })));
    expect(item.equals(4)).to.equal(true);
  });

  it('handles its own names first, and takes the first pattern that matches', async () => {
    const first = localPair(answering('a.b c.é', 'first')).sender;
    const second = localPair(answering('a.two', 'second')).sender;
    const rules = answering('a.own', 'own').forward('a.*.*', first).forward('a.>', second);
    const sender = (await open(rules)).connect();
    const answers = ['a.own', 'a.b c.é', 'a.two'].map((name) => sender.submit(named(name)));
    expect(await Promise.all(answers)).to.deep.equal(['own', 'first', 'second']);
    expect((await rejection(sender.submit(named('b.two')))).mayHaveRun).to.equal(false);
  });
});

describe('forward', () => {
  it('passes the listed headers and those that the gateway sets, even to a forged value', async () => {
    const { gateway, onward, sender } = await throughGateway({ rule: { headers: ['locale'] } });
    const read = [];
    gateway.use({
      handle(request, next) {
        request.headers.tenant = 'a';
        return next(request.with({ headers: { ...request.headers, user: 'ada' } }));
      },
    });
    gateway.use(Idempotent());
    gateway.use({ handle: (request, next) => (read.push(request.headers.role), next(request)) });
    onward.use({ submit: (request, next) => next(request.with({ headers: { key: 'k' } })) });
    const headers = { locale: 'pt', role: 'admin', user: 'root', tenant: 'a' };
    expect((await sender.submit(new Describe(), { headers })).headers).to.deep.equal({
      locale: 'pt',
      tenant: 'a',
      user: 'ada',
      key: 'k',
    });
    expect(read).to.deep.equal(['admin']);
  });

  it("runs the receiver's interceptors first, and lets a mock answer", async () => {
    const marks = [];
    const service = await serveWebSocket();
    const { sender, receiver } = localPair(
      forwarding('>', service.connect())
        .interceptAll(marking(marks, 'all'))
        .message(Echo)
        .intercept(marking(marks, 'one'))
        .message(Flaky)
        .intercept(Return('mocked')),
    );
    receiver.use(marking(marks, 'use'));
    expect(await sender.submit(new Echo(1))).to.equal(1);
    await sender.submit(new Describe());
    expect(marks).to.deep.equal(['use', 'all', 'one', 'use', 'all']);
    expect(await sender.submit(new Flaky(0))).to.equal('mocked');
  });

  it('masks what the service has not declared', async () => {
    const { sender, errors } = await throughGateway({ options: { maskErrors: true } });
    expect((await rejection(sender.submit(new Flaky(1)))).message).to.equal('internal error');
    expect(errors.map(({ message }) => message)).to.deep.equal(['Failure 1']);
  });

  it('says whether a call may have run when the next link is lost, or its sender closed', async () => {
    const { service, onward, sender } = await throughGateway();
    const lost = failure(sender.submit(new Hold('a')), 'disconnected');
    await service.saw('started a');
    service.receiver.peers[0].close();
    expect((await lost).mayHaveRun).to.equal(true);
    const cut = failure(sender.submit(new Hold('b')), 'disconnected', /gateway.*is closed/);
    await service.saw('started b');
    await onward.close();
    expect((await cut).mayHaveRun).to.equal(true);
    const refused = await failure(sender.submit(new Echo()), 'unavailable', /gateway.*is closed/);
    expect(refused.mayHaveRun).to.equal(false);
  });

  it("tells its own link's failures from the service's errors, and masks their details", async () => {
    const service = closing(webSocketReceiver({ port: 0, authenticate: () => false }));
    const refusing = closing(webSocketSender((await service.ready).url));
    const { gateway, sender, errors, ...behind } = await throughGateway({
      pattern: 'open.*',
      options: { maskErrors: true },
    });
    gateway.configure(forwarding('locked.*', refusing));
    const error = await failure(sender.submit(named('locked.a')), 'unavailable');
    expect(error.message).to.equal('"locked.a" failed between a gateway and its service.');
    expect(error.mayHaveRun).to.equal(false);
    expect(errors).to.have.length(1);
    expect(errors[0].message).to.match(/was refused/);

    behind.service.receiver.configure(
      Configurator.receiver()
        .message(defineCall('open.fail'))
        .handle(({ code }) => Promise.reject(new MessagingError(code, 'of the service'))),
    );
    for (const code of ['unauthorized', 'unavailable', 'closed'])
      await failure(sender.submit(named('open.fail', { code })), code, /^of the service$/);
  });

  it('applies the transforms of a schema once, at the service', async () => {
    const longer = z.string().transform((text) => `${text}!`);
    const input = z.object({ text: longer, by: z.instanceof(User) });
    const Shout = defineCall('shout', { input, output: longer });
    const { service, gateway, sender } = await throughGateway();
    const shouting = () => Configurator.receiver().classes({ User }).message(Shout);
    service.receiver.configure(shouting().handle(({ text }) => text));
    gateway.configure(shouting().intercept(Validate(z.object({ text: z.string().max(2) }))));
    sender.configure(Configurator.sender().classes({ User }));
    const shout = (text) => sender.submit(new Shout({ text, by: new User('Ada') }));
    expect(await shout('a')).to.equal('a!!');
    await failure(shout('abc'), 'invalid', /text/);
  });

  it('runs once under Idempotent, when a client loses its link to the gateway', async () => {
    const { service, gateway, connect } = await throughGateway();
    const sender = connect({ reconnect: { delay: 1 } });
    sender.use(Retry(3));
    const pending = sender.submit(new HoldOnce('a'));
    await service.saw('started a');
    gateway.peers.forEach((peer) => peer.close());
    await reaches(sender, 'connecting');
    await sender.submit(new Echo());
    service.service.release('a');
    expect(await pending).to.equal('released a');
    expect(service.events).to.deep.equal(['started a']);
  });

  it('lets a client retry a call whose stream the service has not read', async () => {
    const { service, sender } = await throughGateway();
    service.receiver.configure(new FileService(() => {}).configuration());
    sender.use(Retry(3));
    const body = sourceOf({ chunks: 3 }).stream;
    const sum = await sender.submit(new Sample({ body, count: 0, then: 'return', failures: 2 }));
    expect(sum).to.deep.equal(await digestOf({ chunks: 3 }));
  });

  it('ends a loop of gateways with an error', async () => {
    const ends = [0, 1, 2].map(() => closing(webSocketReceiver({ port: 0 })));
    const senders = [];
    for (const end of ends) senders.push(closing(webSocketSender((await end.ready).url)));
    ends.forEach((end, index) => end.configure(forwarding('>', senders[(index + 1) % 3])));
    const error = await failure(senders[0].submit(new Echo()), 'invalid', /loop/);
    expect(error.mayHaveRun).to.equal(false);
    const { sender, receiver } = localPair();
    receiver.configure(forwarding('>', sender));
    await failure(collect(sender.stream(new Echo())), 'invalid', /loop/);
  });

  it("keeps a client's id as text, and refuses a via that is no short list", async () => {
    const { url } = await throughGateway();
    const { ask } = await rawSocket(url, ['callpost']);
    await ask(HELLO);
    const call = (more) => ask(JSON.stringify({ id: 1, method: 'shop.describe', ...more }));
    const id = '","headers":{"user":"root"},"x":"';
    expect((await call({ call: id })).result).to.deep.include({ id, headers: {} });
    for (const via of ['a', [1], Array(17).fill('a')])
      expect((await call({ via })).error.message).to.match(/via must be a list/);
  });

  it('serves a plain client, but passes on no name of the protocol', async () => {
    const service = await serveWebSocket();
    const { receiver, post } = await serveHttp();
    service.receiver.configure(answering('user', { user: new User('Ada') }));
    receiver.configure(forwarding('>', service.connect()));
    const call = (method) => post(JSON.stringify({ jsonrpc: '2.0', id: 1, method }));
    expect((await call('user')).result).to.deep.equal({ user: { name: 'Ada' } });
    expect((await call('rpc.cancel')).error.code).to.equal(-32601);
  });

  it('is found among the receivers of a channel, until its handle is disposed', async () => {
    const { sender, channel } = localPair();
    const service = localPair(answering('a.b', 'far'));
    const handle = closing(eventReceiver(channel)).configure(forwarding('a.b', service.sender));
    expect(await sender.submit(named('a.b'))).to.equal('far');
    handle.dispose();
    await failure(sender.submit(named('a.b')), 'no_handler');
  });

  it('refuses a rule that cannot work, and then changes nothing', async () => {
    const { sender, receiver } = localPair();
    for (const pattern of ['', 'users*', '>.a', undefined])
      expect(() => forwarding(pattern, sender)).to.throw(/pattern must be like/);
    expect(() => forwarding('>', receiver)).to.throw(/must be a sender/);
    expect(() => forwarding('>', sender, { headers: 'a' })).to.throw(/a list of names/);
    const twice = answering('own', 1).forward('a.*', sender).forward('a.*', sender);
    expect(() => receiver.configure(twice)).to.throw(/forwarded twice/);
    for (const name of ['own', 'a.b']) await failure(sender.submit(named(name)), 'no_handler');
    const byName = new MessageReceiver(new WireObserver({ listen() {}, serve() {} }));
    expect(() => byName.configure(forwarding('>', sender))).to.throw(/routes by whole names/);
  });
});
