// Compares two builds' declarations by their structure, so that renaming a file or a private type is no break.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const OPTIONS = {
  strict: true,
  skipLibCheck: true,
  types: [],
  module: ts.ModuleKind.Node16,
  target: ts.ScriptTarget.ES2022,
};

const exportsOf = (folder) =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).exports;

/** Every path of conditions in an exports map, such as "./websocket import browser". */
function conditionsOf(map, path = '') {
  if (typeof map === 'string') return [path.trim()];
  return Object.entries(map).flatMap(([key, inner]) => conditionsOf(inner, `${path} ${key}`));
}

/** `edit(file, text)` may change a declaration file as it is read. */
function compile(files, edit) {
  const host = ts.createCompilerHost(OPTIONS);
  const { readFile } = host;
  // A private member makes a class fit only itself, and never its twin in another build.
  host.readFile = (file) =>
    file.includes('node_modules')
      ? readFile(file)
      : edit(file, readFile(file) ?? '').replace(/^ +(?:#private|private .*);$/gm, '');
  return ts.createProgram(files, OPTIONS, host);
}

/** Finds a type's twin that has gained a type parameter, or further members by an intersection. */
function nameOf(type) {
  const name = (type.aliasSymbol ?? type.getSymbol())?.name;
  // Each type that has no name of its own is a "__type", and is known by its members.
  if (name === '__type')
    return type
      .getProperties()
      .map((member) => member.name)
      .join();
  return name ?? (type.isIntersection() ? type.types.map(nameOf).find(Boolean) : undefined);
}

class Comparison {
  breaks = [];
  #checker;
  #seen = new Map();

  constructor(checker) {
    this.#checker = checker;
  }

  entry(name, before, after) {
    const checker = this.#checker;
    const exported = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(file));
    const kept = new Map(exported(after).map((symbol) => [symbol.name, symbol]));
    for (const symbol of exported(before)) {
      const path = `${name} ${symbol.name}`;
      if (kept.has(symbol.name)) this.#export(path, symbol, kept.get(symbol.name));
      else this.breaks.push(`${path} is gone`);
    }
  }

  #export(path, ...symbols) {
    const checker = this.#checker;
    const [before, after] = symbols.map((symbol) =>
      symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol,
    );
    const [wasValue, isValue] = [before, after].map(
      ({ flags }, index) =>
        flags & ts.SymbolFlags.Value &&
        !symbols[index].declarations.some(ts.isTypeOnlyExportDeclaration),
    );
    if (wasValue && !isValue) return void this.breaks.push(`${path} is only a type`);
    if (wasValue)
      this.#types(path, checker.getTypeOfSymbol(before), checker.getTypeOfSymbol(after));
    if (!(before.flags & ts.SymbolFlags.Type)) return;
    const [oldType, newType] = [before, after].map((one) => checker.getDeclaredTypeOfSymbol(one));
    // Users implement an interface, and only read the instances of a class.
    this.#types(path, oldType, newType, { isWritten: !(before.flags & ts.SymbolFlags.Class) });
  }

  /** What users read may become narrower, and what they write may become wider. */
  #types(path, oldType, newType, { isWritten = false } = {}) {
    const checker = this.#checker;
    // An instance that users pass in, such as a bus, was still made by the library.
    if (oldType.isClass()) isWritten = false;
    const seen = this.#seen.get(oldType) ?? new Set();
    if (oldType === newType || seen.has(isWritten)) return;
    this.#seen.set(oldType, seen.add(isWritten));
    const [before, after] = [oldType, newType].map((type) => checker.getNonNullableType(type));
    if (this.#isConcrete(oldType) && !this.#fits(oldType, newType, isWritten)) {
      const [was, is] = [oldType, newType].map((type) => checker.typeToString(type));
      this.breaks.push(`${path} was ${was}, and is ${is}`);
    }
    if (this.#isConcrete(before)) return;
    if (before.isUnion() || after.isUnion())
      return this.#alternatives(path, before, after, isWritten);
    if (!(before.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return;
    if (this.#isForeign(before)) return this.#arguments(path, before, after, isWritten);
    this.#members(path, before, after, isWritten);
    for (const kind of [ts.SignatureKind.Call, ts.SignatureKind.Construct]) {
      const [olds, news] = [before, after].map((type) => checker.getSignaturesOfType(type, kind));
      if (olds.length > 0) this.#signatures(path, olds, news, isWritten);
    }
  }

  #fits(oldType, newType, isWritten) {
    // A new type parameter with no constraint takes any argument.
    const isOpen = (type) =>
      (type.baseType ?? type).isTypeParameter() && !(type.baseType ?? type).getConstraint();
    if (isWritten && (newType.isUnion() ? newType.types : [newType]).some(isOpen)) return true;
    const [source, target] = isWritten ? [oldType, newType] : [newType, oldType];
    return this.#checker.isTypeAssignableTo(source, target);
  }

  /** Primitives and their unions. Objects are compared member by member instead. */
  #isConcrete(type) {
    if (type.isUnion()) return type.types.every((one) => this.#isConcrete(one));
    const { Object, Intersection, Instantiable } = ts.TypeFlags;
    return !(type.flags & (Object | Intersection | Instantiable));
  }

  #isForeign(type) {
    const [declaration] = type.getSymbol()?.declarations ?? [];
    return (
      this.#checker.isTupleType(type) || /node_modules/.test(declaration?.getSourceFile().fileName)
    );
  }

  #alternatives(path, before, after, isWritten) {
    const checker = this.#checker;
    const [olds, news] = [before, after].map((type) => (type.isUnion() ? type.types : [type]));
    for (const given of isWritten ? olds : news) {
      const text = checker.typeToString(given);
      const taken = isWritten ? news : olds;
      const twin =
        taken.find((other) => checker.typeToString(other) === text) ??
        taken.find((other) => nameOf(given) && nameOf(other) === nameOf(given)) ??
        taken.find((other) => checker.isTypeAssignableTo(given, other));
      if (!twin) this.breaks.push(`${path} ${isWritten ? 'takes no' : 'may now be'} ${text}`);
      else if (isWritten) this.#types(path, given, twin, { isWritten });
      else this.#types(path, twin, given);
    }
  }

  #arguments(path, before, after, isWritten) {
    const checker = this.#checker;
    const argumentsOf = (type) =>
      type.objectFlags & ts.ObjectFlags.Reference ? checker.getTypeArguments(type) : [];
    if (before.getSymbol() !== after.getSymbol())
      return void this.breaks.push(`${path} is no ${checker.typeToString(before)}`);
    argumentsOf(before).forEach((type, index) =>
      this.#types(path, type, argumentsOf(after)[index] ?? type, { isWritten }),
    );
  }

  #members(path, before, after, isWritten) {
    const checker = this.#checker;
    const isOptional = (member) => member.flags & ts.SymbolFlags.Optional;
    // The name of a symbol-keyed member ends in a number that belongs to its declaration.
    const byName = (type) =>
      new Map(checker.getPropertiesOfType(type).map((one) => [one.name.replace(/@\d+$/, ''), one]));
    const [olds, news] = [byName(before), byName(after)];
    for (const [name, member] of olds) {
      const twin = news.get(name);
      if (!twin) this.breaks.push(`${path}.${name} is gone`);
      else if (!isWritten && isOptional(twin) && !isOptional(member))
        this.breaks.push(`${path}.${name} has become optional`);
      else {
        const types = [member, twin].map((one) => checker.getTypeOfSymbol(one));
        this.#types(`${path}.${name}`, ...types, { isWritten });
      }
    }
    for (const [name, member] of isWritten ? news : []) {
      if (!isOptional(member) && (!olds.has(name) || isOptional(olds.get(name))))
        this.breaks.push(`${path}.${name} has become required`);
    }
  }

  /** Each old overload needs a new one that breaks nothing. */
  #signatures(path, olds, news, isWritten) {
    for (const before of olds) {
      const tries = news.map((after) => {
        const trial = new Comparison(this.#checker);
        if (news.length === 1) trial.#seen = this.#seen;
        else trial.#seen = new Map([...this.#seen].map(([type, ways]) => [type, new Set(ways)]));
        trial.#signature(path, before, after, isWritten);
        return trial;
      });
      const [best] = tries.sort((first, second) => first.breaks.length - second.breaks.length);
      this.breaks.push(...(best?.breaks ?? [`${path} cannot be called`]));
      if (best) this.#seen = best.#seen;
    }
  }

  #signature(path, before, after, isWritten) {
    if (!isWritten && after.minArgumentCount > before.minArgumentCount)
      this.breaks.push(`${path} needs more arguments`);
    before.parameters.forEach((parameter, index) => {
      const twin = after.parameters[index];
      if (!twin) return void this.breaks.push(`${path} lost its parameter ${parameter.name}`);
      const types = [parameter, twin].map((one) => this.#checker.getTypeOfSymbol(one));
      this.#types(`${path}(${parameter.name})`, ...types, { isWritten: !isWritten });
    });
    this.#types(`${path}()`, before.getReturnType(), after.getReturnType(), { isWritten });
  }
}

/** What a program that compiled against the build in `oldFolder` would miss in that of `newFolder`. */
export function apiBreaks(oldFolder, newFolder, edit = (_file, text) => text) {
  const [oldMap, newMap] = [exportsOf(oldFolder), exportsOf(newFolder)];
  const lost = conditionsOf(oldMap).filter((path) => !conditionsOf(newMap).includes(path));
  const entries = Object.keys(oldMap)
    .filter((entry) => oldMap[entry].require && newMap[entry]?.require)
    .map((entry) => [
      `callpost${entry.slice(1)}`,
      join(oldFolder, oldMap[entry].require.types),
      join(newFolder, newMap[entry].require.types),
    ]);
  const program = compile(
    entries.flatMap(([, ...files]) => files),
    edit,
  );
  const comparison = new Comparison(program.getTypeChecker());
  for (const [name, ...files] of entries)
    comparison.entry(name, ...files.map((file) => program.getSourceFile(file)));
  return [...lost.map((path) => `the export ${path} is gone`), ...comparison.breaks];
}
