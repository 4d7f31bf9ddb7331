export { codec } from './core/calls/config/class-codec';
export { Configurator } from './core/calls/config/configurator';
export type { Arrival, Dispatcher, Intake, Observer } from './core/calls/contracts';
export { MessageReceiver } from './core/calls/message-receiver';
export { MessageSender } from './core/calls/message-sender';
export { defineCall, defineEvent, defineStream } from './core/calls/define';
export { trySubmit } from './core/calls/try-submit';
export type {
  ReceiverConfigurator,
  ReceiverMessageConfigurator,
} from './core/calls/config/receiver-configurator';
export type {
  SenderConfigurator,
  SenderMessageConfigurator,
} from './core/calls/config/sender-configurator';
export { transfer } from './core/codec/transfer';
export type { Container } from './core/calls/container';
export type { Backoff } from './core/util/backoff';
export type {
  CallOptions,
  Configuration,
  Peer,
  Receiver,
  Sender,
  SenderState,
} from './core/pipeline/types';
export { MessagingError, type ErrorCode, type Issue } from './core/errors/messaging-error';
export type { Handle } from './core/util/handle';
export { HandlerFor, type Handler } from './core/calls/config/handler';
export { Decorator } from './core/pipeline/interceptor';
export type {
  InterceptorDecorator,
  ReceiverInterceptor,
  Request,
  RequestResolver,
  Response,
  SenderInterceptor,
} from './core/pipeline/types';
export { Call, Message, StreamCall } from './core/messages/message';
export type { MessageOptions } from './core/messages/types';
export type { Reply } from './core/async/task';

export { CircuitBreaker } from './interceptors/circuit-breaker';
export { Concurrency } from './interceptors/concurrency';
export { Delay } from './interceptors/delay';
export { Idempotent } from './interceptors/idempotent';
export { Log } from './interceptors/log';
export { RateLimit } from './interceptors/rate-limit';
export { Retry } from './interceptors/retry';
export { Return } from './interceptors/return';
export { Throw } from './interceptors/throw';
export { Timeout } from './interceptors/timeout';
export { Validate } from './interceptors/validate';

export * from './transports/event';

export { ExchangeDispatcher, type ExchangeTransport } from './core/wire/exchange-dispatcher';
export type { Frame, Link, LinkEvents } from './core/wire/link';
export type { WireOptions } from './core/wire/settings';
export {
  WireDispatcher,
  type ClientTransport,
  type SenderOptions,
} from './core/wire/wire-dispatcher';
export {
  WireObserver,
  type Acceptor,
  type ReceiverOptions,
  type ServerTransport,
} from './core/wire/wire-observer';
