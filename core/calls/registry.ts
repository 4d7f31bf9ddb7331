import { ClassRegistry } from '../messages/class-registry';
import { declaredErrors, type MessageName } from '../messages/message';
import { classMetadata, lineage } from '../messages/metadata';
import type { Class } from '../messages/types';
import { Interceptors, type Step } from '../pipeline/chain';
import { attachmentsIn, type Attachment } from '../pipeline/interceptor';
import type { Configuration, Side } from '../pipeline/types';
import { assertArgument } from '../util/assertions';
import type { Handle } from '../util/handle';

/** What one configurator says about one message. */
export interface Entry extends MessageName {
  readonly messageClass: Class;
  /** Whether the configurator set the message's type or namespace. */
  readonly renamed: boolean;
  readonly fromInterceptAll: readonly Attachment[];
  readonly fromIntercept: readonly Attachment[];
  /** Returns the handler's own interceptors, and the step that runs it. */
  readonly handler?: (interceptors: Interceptors) => BoundHandler;
}

/** A handler, ready to be put at the end of a chain. */
export interface BoundHandler {
  readonly attachments: readonly Attachment[];
  readonly step: Step;
  /** Why the handler cannot run, if so. Only a mock can then answer in its place. */
  readonly defect?: string;
}

/** What one `.forward()` has installed. */
export interface Forward {
  readonly pattern: string;
  covers(type: string): boolean;
  /** The step that runs these interceptors, and then passes the call on. */
  stepAfter(attachments: readonly Attachment[]): Step;
}

/** Tells a transport that routes by name about a name, or a pattern, until the handle is disposed. */
export type Serve = (name: string, isPattern?: boolean) => Handle | undefined;

/** The internal interface of a {@link Configuration}. */
export interface Installer {
  install(registry: Registry, serve?: Serve): Handle;
}

/** The entries that each configuration has added, by its handle. */
export const installedEntries = new WeakMap<Handle, readonly Entry[]>();

/** All that has been configured on one sender or receiver. Configurators write to it. */
export class Registry {
  readonly side: Side;
  readonly classes: ClassRegistry;
  readonly interceptors: Interceptors;
  readonly byClass = new Map<Class, Entry[]>();
  readonly byName = new Map<string, Entry[]>();
  /** The names that have a handler or a mock. */
  readonly served = new Map<string, Handle | undefined>();
  /** In the order in which they were configured. */
  readonly forwards: Forward[] = [];
  /** Tells the owner that the chains it has built are out of date. */
  readonly changed: () => void;

  constructor(side: Side, classes: ClassRegistry | undefined, changed: () => void) {
    this.side = side;
    this.classes = classes ?? new ClassRegistry();
    this.changed = changed;
    this.interceptors = new Interceptors(side, changed);
  }

  configure(configuration: Configuration<Side>, serve?: Serve) {
    const fits = (configuration as Partial<Configuration<Side>> | undefined)?.side === this.side;
    assertArgument(fits, 'The configuration', `made by Configurator.${this.side}()`, configuration);
    return (configuration as unknown as Installer).install(this, serve);
  }

  /** The entries that one `configure` added. For a configurator from another copy of the package, all entries. */
  entriesOf(installed: Handle): readonly Entry[] {
    return installedEntries.get(installed) ?? [...this.byName.values()].flat();
  }

  /** Where a name goes if it has no handler or mock of its own. */
  forwardOf(type: string): Forward | undefined {
    if (this.forwards.length === 0 || this.served.has(type)) return undefined;
    return this.forwards.find((forward) => forward.covers(type));
  }

  /** Lists the errors that a message declares. The classes of a 1.0.0 transport cannot take them. */
  declareErrors(name: string, messageClass: Class): void {
    (this.classes as Partial<ClassRegistry>).declare?.(name, declaredErrors(messageClass));
  }

  /** The interceptors of a message, outermost first. */
  attachmentsOf(messageClass: Class, withAllDecorators = this.side === 'sender'): Attachment[] {
    const entries = lineage(messageClass).flatMap((type) => this.byClass.get(type) ?? []);
    const decorators = attachmentsIn(classMetadata(messageClass));
    const applies = ({ checksOutput, bothSides }: Attachment) =>
      withAllDecorators ? !checksOutput : bothSides;
    return [
      ...new Set([
        ...this.interceptors.used.values(),
        ...decorators.filter((attachment) => attachment.checksOutput && applies(attachment)),
        ...entries.flatMap((entry) => entry.fromInterceptAll),
        ...entries.flatMap((entry) => entry.fromIntercept),
        ...decorators.filter(applies),
      ]),
    ];
  }
}
