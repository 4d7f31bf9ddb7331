export { memoryStore } from '../store/memory-store';
export type { Claim, Store, StoreOptions, StoredEntry, StoredMessage } from '../store/store';
export type { Archive, MessageStatus } from './archive';
export { connectBus, type Bridge } from './bridge/connect';
export type { BridgeOptions, RemoteNode } from './bridge/options';
export { serveBus, type ServeBusOptions } from './bridge/serve';
export type { PublishAsyncOptions, PublishOptions } from './publishing';
export type { EnqueueOptions } from './queue/enqueue-options';
export type { BusEvent, BusState } from './events';
export type { Envelope } from './envelope';
export type { Queue, Queued } from './queue/local-queue';
export { MessageBus } from './message-bus';
export type { BusOptions } from './bus-options';
export {
  pattern,
  topic,
  type Pattern,
  type Selector,
  type SingleTopic,
  type Topic,
} from './selectors';
export type { Delivery } from './delivery/subscriber';
export { Subscribe } from './subscribing/subscribe-decorator';
export type { SubscribeOptions, Subscription } from './subscribing/types';
