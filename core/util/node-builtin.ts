interface Process {
  getBuiltinModule?(name: string): unknown;
}

/** One of Node's own modules, without an import that a bundler would trip over. Undefined in browsers, and before Node 20.16. */
export function nodeBuiltin<Module>(name: string): Module | undefined {
  const { process } = globalThis as { process?: Process };
  return process?.getBuiltinModule?.(`node:${name}`) as Module | undefined;
}
