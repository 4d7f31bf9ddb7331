/** The text of anything that can be thrown. */
export function textOf(thrown: unknown): string {
  try {
    const text = (thrown as Partial<Error> | undefined)?.message ?? thrown;
    if (Object(text) !== text) return String(text);
  } catch {
    // A getter threw.
  }
  return 'an object was thrown';
}

/** Quotes text from outside, so that it cannot flood a log or forge a line in it. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}
