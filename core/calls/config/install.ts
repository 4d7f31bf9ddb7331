import type { ListedClass } from '../../messages/class-registry';
import { getOrCreate } from '../../util/collections';
import { handle, type Handle } from '../../util/handle';
import { quote } from '../../util/text';
import { installedEntries, type Entry, type Registry, type Serve } from '../registry';

/** Installs a part of a configuration that is no entry, such as a forwarded pattern. */
export type Part = (registry: Registry, serve: Serve | undefined) => Handle;

/** Adds a configurator's entries and classes to a registry: all of them, or, if it throws, none. */
export function install(
  registry: Registry,
  entries: readonly Entry[],
  classes: ReadonlyMap<string, ListedClass>,
  others: readonly Part[],
  serve: Serve | undefined,
): Handle {
  const parts: Handle[] = [];
  const installed = handle(() => {
    for (const part of parts) part.dispose();
    for (const { name } of entries) if (!isServed(registry, name)) stopServing(registry, name);
    registry.changed();
  });
  try {
    for (const [name, { type, codec }] of classes) {
      if (codec && !('codecOf' in registry.classes))
        throw new TypeError(`The codec "${name}" needs a sender, receiver or bus of callpost 1.1.`);
      parts.push(registry.classes.add(name, type, codec));
    }
    for (const entry of entries) {
      refuseConflicts(registry, entry);
      parts.push(enter(registry.byName, entry.name, entry));
      parts.push(enter(registry.byClass, entry.messageClass, entry));
    }
    for (const entry of entries) verify(registry, entry);
    for (const { name } of entries) {
      if (isServed(registry, name) && !registry.served.has(name)) {
        registry.served.set(name, serve?.(name));
      }
    }
    for (const other of others) parts.push(other(registry, serve));
  } catch (error) {
    installed.dispose();
    throw error;
  }
  installedEntries.set(installed, entries);
  registry.changed();
  return installed;
}

function enter<Key>(index: Map<Key, Entry[]>, key: Key, entry: Entry): Handle {
  const entries = getOrCreate(index, key, () => []);
  entries.push(entry);
  return handle(() => {
    entries.splice(entries.indexOf(entry), 1);
    if (entries.length === 0) index.delete(key);
  });
}

function refuseConflicts(registry: Registry, entry: Entry): void {
  const name = quote(entry.name);
  for (const other of registry.byName.get(entry.name) ?? []) {
    if (other.messageClass !== entry.messageClass) {
      throw new TypeError(`Two classes are named ${name}. Give one another type or namespace.`);
    }
    if (other.handler && entry.handler) {
      throw new TypeError(`${name} has two handlers. Dispose of the first configuration's handle.`);
    }
  }
  if (registry.side !== 'sender' || !entry.renamed) return;
  for (const other of registry.byClass.get(entry.messageClass) ?? []) {
    if (other.renamed && other.name !== entry.name) {
      throw new TypeError(`One class cannot be sent as both ${quote(other.name)} and ${name}.`);
    }
  }
}

/** Finds now what would otherwise fail on the first call. */
function verify(registry: Registry, entry: Entry): void {
  const handler = entry.handler?.(registry.interceptors);
  const attachments = [
    ...registry.attachmentsOf(entry.messageClass),
    ...(handler?.attachments ?? []),
  ];
  for (const attachment of attachments) registry.interceptors.make(attachment);
  if (handler?.defect && !attachments.some((attachment) => attachment.mocks)) {
    throw new TypeError(handler.defect);
  }
}

function isServed(registry: Registry, name: string): boolean {
  const answers = ({ handler, fromIntercept, fromInterceptAll }: Entry) =>
    handler ?? [...fromIntercept, ...fromInterceptAll].some((attachment) => attachment.mocks);
  return registry.side === 'receiver' && !!registry.byName.get(name)?.some(answers);
}

function stopServing(registry: Registry, name: string): void {
  registry.served.get(name)?.dispose();
  registry.served.delete(name);
}
