// Each comment that starts with "Error:" gives a part of what the compiler must say about the next line.
import {
  Call,
  Configurator,
  HandlerFor,
  Message,
  MessagingError,
  Return,
  Timeout,
  codec,
  defineCall,
  defineEvent,
  defineStream,
  eventReceiver,
  eventSender,
  trySubmit,
  type Request,
} from 'callpost';
import { MessageBus } from 'callpost/bus';
import { electronReceiver, type ElectronPage } from 'callpost/electron/main';
import { httpReceiver } from 'callpost/http';
import { webSocketReceiver } from 'callpost/websocket/server';
import * as v from 'valibot';
import { z } from 'zod';

export class NotFound extends Error {
  key = 0;
}
export class Forbidden extends Error {
  role = '';
}
interface Session {
  userId: number;
}

export const GetUser = defineCall('users.get', {
  input: z.object({ id: z.string().transform(Number), tag: z.string().default('none') }),
  output: z.object({ name: z.string(), role: z.enum(['admin', 'guest']).default('guest') }),
  errors: { NotFound, Forbidden },
  intercept: [Timeout(2000)],
});
export const Tail = defineStream('logs.tail', {
  input: v.object({ file: v.string() }),
  item: v.object({ line: v.string() }),
});
export const OrderPlaced = defineEvent('orders.placed', { input: z.object({ id: z.number() }) });
export const Ping = defineCall<{ at: Date }, string>('ping');
export const Find = defineCall<{ id: number }, string, NotFound>('find', { errors: { NotFound } });
export const Empty = defineCall('empty', { input: z.object({}), output: z.number() });
export class Count extends defineStream<{ to?: number }, number>('count') {}

@Message({ errors: { NotFound } })
export class GetOrder extends Call<string, NotFound> {}

const sender = eventSender('app');
const handlers = Configurator.receiver();
const bus = new MessageBus();

export async function rightUses() {
  const user: { name: string; role: string } = await sender.submit(new GetUser({ id: '7' }));
  const text: string = await sender.submit(new Ping({ at: new Date() }));
  const none: number = await sender.submit(new Empty());
  for await (const { line } of sender.stream(new Tail({ file: 'a' }))) line.trim();
  for await (const n of sender.stream(new Count())) n.toFixed();
  handlers.message(GetUser).handle(({ id, tag }) => ({ name: id.toFixed() + tag.trim() }));
  handlers.message(GetUser).intercept(Return({ name: 'Ada', role: 'admin' }));
  handlers.message(Tail).intercept(Return([{ line: 'a' }]));
  handlers.message(GetOrder).handle(() => 'found');
  defineCall('mocked', { output: z.enum(['a', 'b']), intercept: [Return('a'), Timeout(1)] });
  defineStream('mocked', { item: z.number(), intercept: [Return([1])] });
  bus.subscribe(OrderPlaced, ({ id }) => id.toFixed());
  bus.publish(new OrderPlaced({ id: 7 }));
  const outcome = await trySubmit(sender, new GetUser({ id: '7' }));
  if (outcome.ok) outcome.value.name.trim();
  else if (outcome.error instanceof NotFound) outcome.error.key.toFixed();
  else if (outcome.error instanceof MessagingError) outcome.error.code.trim();
  else outcome.error.role.trim();
  await using closing = eventSender('app');
  await using receiver = httpReceiver();
  await using child = bus.child();
  return [user, text, none, closing, receiver, child];
}

export async function wrongValues() {
  // Error: Type 'number' is not assignable to type 'string'
  new GetUser({ id: 7 });
  // Error: Expected 1 arguments, but got 0
  new Ping();
  // Error: 'file' is missing
  new Tail({});
  // Error: Type 'string' is not assignable to type 'number'
  bus.publish(new OrderPlaced({ id: '7' }));
  // Error: Property 'hash' does not exist
  void (await sender.submit(new GetUser({ id: '7' }))).hash;
  // Error: Type 'number' is not assignable to type 'string'
  handlers.message(GetUser).handle(() => ({ name: 7 }));
  // Error: Type 'number' is not assignable to type 'Awaitable<string>'
  handlers.message(Ping).handle(() => 7);
  // Error: Type 'string' is not assignable to type 'number'
  handlers.message(Count).handle(async function* () {
    yield 'one';
  });
  // Error: use sender.stream()
  await sender.submit(new Tail({ file: 'a' }));
  // Error: use sender.submit()
  sender.stream(new (defineCall('no fields'))());
  // Error: use sender.stream()
  await trySubmit(sender, new Count());
}

export function wrongMocks() {
  // Error: Type 'number' is not assignable to type 'string'
  handlers.message(GetUser).intercept(Return({ name: 7 }));
  // Error: Type 'string' is not assignable to type 'number'
  handlers.message(Count).intercept(Return(['one']));
  const sending = Configurator.sender();
  // Error: Property 'role' is missing
  sending.message(GetUser).intercept(Return({ name: 'Ada' }));
  // Error: Argument of type 'string' is not assignable
  defineCall<object, number>('mocked', { intercept: [Return('one')] });
  // Error: Argument of type 'string' is not assignable
  defineCall('mocked', { output: z.number(), intercept: [Return('one')] });
}

export async function wrongErrors() {
  const outcome = await trySubmit(sender, new GetOrder());
  // Error: Property 'role' does not exist on type 'NotFound | MessagingError'
  if (!outcome.ok) void outcome.error.role;
  // Error: Property 'errors' is missing
  defineCall<object, string, NotFound>('find', {});
  // Error: Source has 0 element(s) but target requires 1
  defineCall<object, string, NotFound>('find');
  // Error: Property 'key' is missing in type 'Forbidden'
  defineCall<object, string, NotFound>('find', { errors: { Forbidden } });
  // Error: Type 'Date' is missing the following properties from type 'Error'
  defineCall('find', { errors: { Date } });
  // Error: the errors of @Message and of Call<Result, Errors> must be the same
  @Message({ errors: { Forbidden } })
  class Mismatched extends Call<string, NotFound> {}
  return Mismatched.name;
}

export function identities() {
  const forSessions = Configurator.receiver<Session>()
    .message(Ping)
    .handle((_, { peer }) => peer.identity.userId.toFixed());
  @HandlerFor(Ping)
  class PingHandler {
    handle(_: unknown, request: Request<unknown, Session>) {
      return request.peer.identity.userId.toFixed();
    }
  }
  forSessions.handleWith(PingHandler);
  const find = async (token?: string) => (token ? { userId: 7, name: 'Ada' } : undefined);
  webSocketReceiver({ port: 0, authenticate: ({ token }) => find(token) }).configure(forSessions);
  httpReceiver({ authenticate: ({ token }) => token && find(token) }).configure(forSessions);
  eventReceiver<Session>('test').configure(forSessions);
  electronReceiver('app').configure(Configurator.receiver<ElectronPage>());
  electronReceiver('app').configure(handlers);

  // Error: Type 'string' is not assignable to type 'Session'
  httpReceiver({ authenticate: ({ token }) => token }).configure(forSessions);
  // Error: Type 'unknown' is not assignable to type 'Session'
  webSocketReceiver({ port: 0 }).configure(forSessions);
  // Error: Property 'userId' is missing in type 'ElectronPage'
  electronReceiver('app').configure(forSessions);
  // Error: Property 'name' does not exist on type 'Session'
  forSessions.message(Empty).handle((_, { peer }) => peer.identity.name);
  // Error: Type 'unknown' is not assignable to type 'Session'
  handlers.message(Ping).handleWith(PingHandler);
}

class Sealed {
  private constructor(readonly text: string) {}
  static of = (text: string) => new Sealed(text);
}
export const sealed = codec(Sealed, { encode: String, decode: (text) => Sealed.of(text) });
// Error: Type 'string' is not assignable to type 'Sealed'
codec(Sealed, { encode: String, decode: (text) => text });
