import { createRequire } from 'node:module';

/** Loads one of callpost's entries by its path in dist/, as CommonJS if the row says so. */
export async function load(entry, { commonJs } = {}) {
  if (commonJs) return createRequire(import.meta.url)(`../../dist/${entry}.js`);
  return import(`../../dist/node/${entry}.mjs`);
}

/** The message that carries a nested payload. */
export class Carry {
  constructor({ value }) {
    this.value = value;
  }
}
