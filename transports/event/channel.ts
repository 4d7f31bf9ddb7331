import type { Intake } from '../../core/calls/contracts';
import { assertArgument, checkText } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';

/** What callpost needs of an emitter. Node's and eventemitter3's both fit. */
export interface Emitter {
  on(event: string, listener: unknown): unknown;
  off(event: string, listener: unknown): unknown;
  emit(event: string, payload: unknown): unknown;
}

/** A receiver, as the senders on its channel see it. */
export interface LocalReceiver {
  readonly intake: Intake;
  /** The message names that the receiver handles. */
  readonly served: ReadonlySet<string>;
  /** The links whose senders are listed as the receiver's peers. */
  readonly links: Set<{ drop(): void }>;
  /** Set once the receiver has closed. */
  isClosed: boolean;
}

/** Asks a channel's receivers which of them handles a name. */
export interface Search {
  readonly type: string;
  handler: LocalReceiver | undefined;
  /** If none handles the name: the first that forwards it, or any other to answer `no_handler`. */
  any: LocalReceiver | undefined;
}

/** The events by which the senders and receivers of one channel find each other. */
export class Channel {
  readonly name: string;
  readonly emitter: Emitter;
  /** Carries a {@link Search}. */
  readonly searchEvent: string;
  /** Carries a callback, which each receiver calls with its {@link LocalReceiver}. */
  readonly discoveryEvent: string;
  /** Carries the {@link LocalReceiver} of a receiver that has just opened. */
  readonly openingEvent: string;

  constructor(channel: string | Emitter) {
    const isNamed = typeof channel === 'string';
    const isEmitter = typeof (channel as Partial<Emitter> | undefined)?.emit === 'function';
    assertArgument(isNamed || isEmitter, 'A channel', 'a name or an event emitter', channel);
    const suffix = isNamed ? checkText('A channel', channel) : '';
    this.name = isNamed ? `the channel ${JSON.stringify(channel)}` : 'this emitter';
    this.emitter = isNamed ? processWide('channels', () => newEmitter()) : channel;
    this.searchEvent = `callpost:search:${suffix}`;
    this.discoveryEvent = `callpost:roll-call:${suffix}`;
    this.openingEvent = `callpost:opening:${suffix}`;
  }

  search(type: string): Search {
    const search: Search = { type, handler: undefined, any: undefined };
    this.emitter.emit(this.searchEvent, search);
    return search;
  }
}

/** The emitter of the named channels. Browsers have none, and loading a package would delay every program. */
function newEmitter(): Emitter {
  type Listener = (payload: unknown) => void;
  const listeners = new Map<string, Set<Listener>>();
  return {
    on: (event, listener: Listener) => getOrCreate(listeners, event, () => new Set()).add(listener),
    off(event, listener: Listener) {
      const rest = listeners.get(event);
      if (rest?.delete(listener) && rest.size === 0) listeners.delete(event);
    },
    emit(event, payload) {
      for (const listener of [...(listeners.get(event) ?? [])]) listener(payload);
    },
  };
}
