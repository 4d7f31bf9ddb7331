/**
 * Returns advice for an error message, about an HTTP status that did not come from a callpost
 * receiver.
 */
export function adviceOnStatus(status: number): string {
  if (status === 431) {
    return (
      "The request's headers are too large. Shorten the token, the cookies or `headers`, or raise " +
      "the server's limit (maxHeaderSize in Node)."
    );
  }
  if (status === 413) return 'The body is too large for the server, or for a proxy on the way.';
  if (status === 429) return 'The server, or a proxy on the way, limits the rate of requests.';
  if (status === 404) return "Check the URL's path, and any proxy on the way.";
  if (status >= 500) return 'The server, or a proxy on the way, has failed.';
  // A browser reports status 0 for a redirect that it was told not to follow.
  if (status === 0 || (status >= 300 && status < 400))
    return 'Redirects, such as that of a proxy, are not followed. Give the final URL.';
  return 'Check the URL, and any proxy on the way.';
}
