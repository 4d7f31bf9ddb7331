import type { Class } from '../messages/types';
import type { Request } from '../pipeline/types';

/** Builds the handlers and subscribers that are given as a class alone. */
export interface Container {
  resolve<T extends object>(type: Class<T>): T;
  /** If present, each request is served from a scope of its own, which is disposed at its end. */
  openScope?(request: Request): Pick<Container, 'resolve'> & { dispose(): void | Promise<void> };
}

/** Builds a class with the container, else with `new`. */
export function build<T extends object>(type: Class<T>, container: Container | undefined): T {
  return container ? container.resolve(type) : new (type as new () => T)();
}

/**
 * Builds a class for one request, and passes the instance to `use`. If the container has scopes, a
 * scope stays open while `use` runs.
 */
export async function withBuilt<T>(
  type: Class,
  container: Container | undefined,
  request: Request,
  use: (instance: object) => Promise<T>,
): Promise<T> {
  const scope = container?.openScope?.(request);
  try {
    return await use(build(type, scope ?? container));
  } finally {
    if (scope) await scope.dispose();
  }
}
