import type { ListedClass } from '../../messages/class-registry';
import { checkMessageOptions, nameOf } from '../../messages/message';
import type { Class, MessageOptions } from '../../messages/types';
import { attach, type Attachment } from '../../pipeline/interceptor';
import type { Configuration, InterceptorFor, Side } from '../../pipeline/types';
import { assertArgument, checkText, isRecord } from '../../util/assertions';
import type { Handle } from '../../util/handle';
import type { Container } from '../container';
import type { Entry, Registry, Serve } from '../registry';
import { bindHandler } from './bind-handler';
import { listedClassOf } from './class-codec';
import type { HandlerSource } from './handler-source';
import { install, type Part } from './install';

/** One message of a fluent chain. */
export interface Draft {
  readonly messageClass: Class;
  /**
   * Undefined if `.handler()` made this draft, which then takes its name from a `.message()`, if
   * any.
   */
  readonly options: MessageOptions | undefined;
  readonly attachments: Attachment[];
  source?: HandlerSource;
}

/** The configuration that a fluent chain has built so far. All the chain's steps share one plan. */
export class Plan {
  namespace: string | undefined;
  container: Container | undefined;
  readonly attachments: Attachment[] = [];
  readonly drafts: Draft[] = [];
  readonly forwards: Part[] = [];
  readonly classes = new Map<string, ListedClass>();

  add(messageClass: Class, options: MessageOptions | undefined): Draft {
    assertArgument(typeof messageClass === 'function', 'A message', 'a class', messageClass);
    if (options) checkMessageOptions(options);
    const draft = { messageClass, options, attachments: [] };
    this.drafts.push(draft);
    return draft;
  }

  /** Returns a snapshot, so that later steps of the chain do not change an installed configuration. */
  entries(): Entry[] {
    if (this.attachments.length > 0 && this.drafts.length + this.forwards.length === 0) {
      throw new TypeError(
        'interceptAll() covers only the messages of its own configurator, and this one has none. ' +
          'To cover every message, call use() on the sender or receiver.',
      );
    }
    const { namespace, container } = this;
    const named = this.drafts.filter((draft) => draft.options);
    const optionsOf = new Map(named.map((draft) => [draft.messageClass, draft.options]));
    const fromInterceptAll = [...this.attachments];
    return this.drafts.map(({ messageClass, options, attachments, source }) => {
      const name = nameOf(messageClass, options ?? optionsOf.get(messageClass), namespace);
      return {
        ...name,
        messageClass,
        renamed: (options?.type ?? options?.namespace ?? namespace) !== undefined,
        fromInterceptAll,
        fromIntercept: [...attachments],
        handler: source && ((chains) => bindHandler(source, messageClass, chains, container)),
      };
    });
  }
}

/** What the configurators of both sides offer at every step. */
export abstract class BaseConfigurator<S extends Side> implements Configuration<S> {
  abstract readonly side: S;
  /** @internal */
  protected readonly plan: Plan;

  /** @internal */
  constructor(plan = new Plan()) {
    this.plan = plan;
  }

  /** The default namespace of all this configurator's messages, before and after this step. */
  namespace(namespace: string): this {
    const earlier = this.plan.namespace ?? checkText('A namespace', namespace);
    assertArgument(
      earlier === namespace,
      "A configurator's one namespace",
      `"${earlier}"`,
      namespace,
    );
    this.plan.namespace = namespace;
    return this;
  }

  /** Intercepts all this configurator's messages, before and after this step, with one state. */
  interceptAll(interceptor: InterceptorFor<S>): this {
    this.plan.attachments.push(attach(interceptor, this.side));
    return this;
  }

  /** Lists the classes, or their codecs, that survive a boundary. The key is the name on the wire. */
  classes(classes: Record<string, Class | { readonly '~codec': unknown }>): this {
    assertArgument(
      isRecord(classes),
      'The argument of classes()',
      'an object like { User }',
      classes,
    );
    for (const [name, given] of Object.entries(classes)) {
      const listed = listedClassOf(name, given);
      const earlier = this.plan.classes.get(name) ?? listed;
      if (earlier.type !== listed.type) throw new TypeError(`Two classes are listed as "${name}".`);
      this.plan.classes.set(name, listed);
    }
    return this;
  }

  /** @internal */
  install(registry: Registry, serve?: Serve): Handle {
    const { plan } = this;
    return install(registry, plan.entries(), plan.classes, plan.forwards, serve);
  }
}
