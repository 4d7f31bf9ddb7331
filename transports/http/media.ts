/** The content type of an exchange between two callpost ends: one message on each line. */
export const EXCHANGE_TYPE = 'application/vnd.callpost+ndjson';

/** The content type of a request whose message holds streams. A receiver of 1.0.0 refuses it at once. */
export const STREAMING_TYPE = 'application/vnd.callpost.streaming+ndjson';

/** The parts of a Content-Type header, in lower case. */
export function mediaOf(header: string | null | undefined): { type: string; charset?: string } {
  const lower = (header ?? '').toLowerCase();
  const charset = /;\s*charset\s*=\s*"?([^";\s]+)/.exec(lower)?.[1];
  return { type: lower.split(';', 1)[0]!.trim(), charset };
}
