/** 128 random bits as hex. They are unguessable, except in Node 18 and while workerd starts. */
export function randomKey(): string {
  const words = new Uint32Array(4);
  try {
    crypto.getRandomValues(words);
  } catch {
    words.forEach((_, index) => (words[index] = Math.random() * 2 ** 32));
  }
  return Array.from(words, (word) => word.toString(16).padStart(8, '0')).join('');
}

let prefix: string | undefined;
let issued = 0;

/** An id that no other call, message or peer has, in any process. Cheap, and no secret. */
export function uniqueId(): string {
  return `${(prefix ??= randomKey().slice(16))}-${++issued}`;
}
