import { Registry } from '../calls/registry';
import type { Address, Match } from '../messages/match';
import { classOf, nameOf } from '../messages/message';
import type { Class } from '../messages/types';
import type { Attachment } from '../pipeline/interceptor';
import type { Configuration } from '../pipeline/types';
import { assertArgument, isRecord } from '../util/assertions';
import { getOrCreate } from '../util/collections';
import type { Handle } from '../util/handle';
import { quote } from '../util/text';
import { BusEnvelope, type EnvelopeOptions, type Kind } from './envelope';
import {
  checkTopicOptions,
  type Pattern,
  type Selector,
  type TopicOptions,
  type Travel,
} from './selectors';

/** Knows the names, classes and interceptors of messages. A family of buses shares one. */
export class Catalog {
  /** Goes up whenever the chains that were built are out of date. */
  version = 0;
  readonly registry = new Registry('receiver', undefined, () => this.#changed());
  readonly #kinds = new WeakMap<Class, Kind>();
  readonly #byName = new Map<string, Kind>();
  readonly #topics = new Map<string, { topic: Kind; uses: number }>();
  readonly #travelling = new WeakMap<Address, Kind>();
  #attachments = new WeakMap<Kind, Attachment[]>();

  configure(configuration: Configuration<'receiver'>): Handle {
    const installed = this.registry.configure(configuration);
    try {
      for (const { messageClass, handler, name, renamed } of this.registry.entriesOf(installed)) {
        if (handler)
          throw new TypeError(`A bus takes no handlers. Subscribe to ${quote(name)} instead.`);
        const used = this.#kinds.get(messageClass)?.name ?? name;
        if (renamed && used !== name) {
          throw new TypeError(
            `${quote(used)} is in use on this bus. Configure its name before that.`,
          );
        }
      }
    } catch (error) {
      installed.dispose();
      throw error;
    }
    return installed;
  }

  /** Reads the arguments of `publish`: a message and options, or a topic, data and options. */
  read(target: unknown, second: unknown, third: unknown): BusEnvelope {
    if (typeof target === 'string' || typeof target === 'symbol') {
      return new BusEnvelope(target, second, undefined, third as EnvelopeOptions);
    }
    return this.#readObject(target, second, third);
  }

  #readObject(target: unknown, second: unknown, third: unknown): BusEnvelope {
    if (isTopic(target))
      return new BusEnvelope(target.name, second, target, third as EnvelopeOptions);
    const isMessage = isRecord(target) && classOf(target).name !== 'Object';
    assertArgument(
      isMessage,
      'What is published',
      'an instance of a class, a topic, a string or a symbol',
      target,
    );
    const kind = this.#kindOf(classOf(target));
    return new BusEnvelope(kind.name, target, kind, second as EnvelopeOptions);
  }

  /** Returns the class or topic that this catalog knows by a name. */
  named(name: string): Kind | undefined {
    const configured = this.registry.byName.get(name)?.[0]?.messageClass;
    if (configured) return this.#kindOf(configured);
    return this.#byName.get(name) ?? this.#topics.get(name)?.topic;
  }

  /** The `travel` of the class or topic that `resolve` made an address from. */
  travelOf(address: Address): Travel | undefined {
    return this.#travelling.get(address)?.travel;
  }

  /**
   * Counts the addresses that are listened to. Their topics stay known by name meanwhile, so that a
   * message which arrives as text travels as its topic says.
   */
  trackTopics(addresses: readonly Address[], isAdded: boolean): void {
    for (const address of addresses) {
      const topic = this.#travelling.get(address);
      if (!topic) continue;
      const known = getOrCreate(this.#topics, topic.name, () => ({ topic, uses: 0 }));
      if (isAdded) Object.assign(known, { topic, uses: known.uses + 1 });
      else if (--known.uses === 0) this.#topics.delete(topic.name);
    }
  }

  resolve(selector: Selector): Address[] {
    return (Array.isArray(selector) ? (selector as unknown[]) : [selector]).map((one) => {
      if (typeof one === 'string' || typeof one === 'symbol') return { name: one };
      if (typeof one === 'function') return this.#addressOf(this.#kindOf(one as Class));
      if (isTopic(one)) return this.#addressOf(one);
      const text = (one as Partial<Pattern> | undefined)?.['~pattern'];
      assertArgument(
        text !== undefined,
        'A selector',
        'a class, a topic, a pattern, a string or a symbol',
        one,
      );
      return { pattern: text };
    });
  }

  /** Resolves a selector for a store or a bridge, which no symbol can reach. */
  filterOf(option: string, selector: Selector): Match[] {
    assertArgument(selector !== undefined, option, 'a selector, or [] for none', selector);
    return this.resolve(selector).map((address) => {
      assertArgument(
        typeof address.name !== 'symbol',
        option,
        'without symbols, which are local',
        address.name,
      );
      return address;
    });
  }

  /** Throws if a selector's class has the name of another class that has subscribers. */
  claimNames(selector: Selector, isSubscribed: (name: string) => boolean): void {
    for (const one of [selector].flat()) {
      if (typeof one !== 'function') continue;
      const kind = this.#kindOf(one);
      if (this.#byName.get(kind.name) !== kind && isSubscribed(kind.name)) {
        throw new TypeError(
          `Two classes are named ${quote(kind.name)}. Give one another type or namespace.`,
        );
      }
      this.#byName.set(kind.name, kind);
    }
  }

  /** The interceptors of a message class. A bus has one side, so all the class's decorators apply. */
  attachmentsOf(kind: Kind | undefined): readonly Attachment[] {
    const messageClass = kind?.messageClass;
    if (!messageClass) return NONE;
    return getOrCreate(this.#attachments, kind, () =>
      this.registry.attachmentsOf(messageClass, true),
    );
  }

  #addressOf(kind: Kind): Address {
    const address = { name: kind.name };
    if (kind.travel) this.#travelling.set(address, kind);
    return address;
  }

  #kindOf(messageClass: Class): Kind {
    return getOrCreate(this.#kinds, messageClass, () => {
      const renamed = this.registry.byClass.get(messageClass)?.find((entry) => entry.renamed);
      const { name } = renamed ?? nameOf(messageClass);
      const { priority, travel } = messageClass as TopicOptions;
      const kind = { name, messageClass, ...checkTopicOptions({ priority, travel }) };
      if (!this.#byName.has(name)) this.#byName.set(name, kind);
      return kind;
    });
  }

  #changed(): void {
    this.version++;
    this.#attachments = new WeakMap();
  }
}

const NONE: readonly Attachment[] = [];

/** Whether a value came from `topic()`, in any copy of the package. */
export function isTopic(value: unknown): value is Kind {
  return (value as { '~topic'?: unknown } | undefined)?.['~topic'] === true;
}
