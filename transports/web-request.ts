import type { Credentials } from './access-control';

/** The URL and headers of a web Request, in the form that Node's server gives them. */
export function partsOf(
  request: Pick<Request, 'url' | 'headers'>,
): Pick<Credentials, 'url' | 'headers'> {
  const { host, pathname, search } = new URL(request.url);
  return { url: pathname + search, headers: { host, ...Object.fromEntries(request.headers) } };
}
