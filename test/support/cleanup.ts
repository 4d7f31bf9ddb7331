import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { install } from '@sinonjs/fake-timers';

// For the leak checks. Given this flag as an option, mocha would start a second process to apply it.
setFlagsFromString('--expose-gc');
globalThis.gc ??= runInNewContext('gc');

const cleanups = [];

/** Runs after the present test, the latest first. */
export function afterThis(cleanup) {
  cleanups.push(cleanup);
}

/** Closes a sender, receiver or bus after the present test. */
export function closing(closable) {
  afterThis(() => ('submit' in closable ? closable.close() : closable.close({ timeout: 0 })));
  return closable;
}

/** Puts timers and `Date` on a fake clock for the present test. */
export function fakeClock() {
  const clock = install({
    now: 1_800_000_000_000,
    toFake: ['setTimeout', 'clearTimeout', 'Date'],
    shouldClearNativeTimers: true,
  });
  afterThis(() => clock.uninstall());
  return clock;
}

/** The warnings of unknown options. A test that expects some takes them out. */
export const optionWarnings = [];
const { warn } = console;
console.warn = (text, ...rest) =>
  /has no option/.test(text) ? optionWarnings.push(text) : warn(text, ...rest);

export const mochaHooks = {
  async afterEach() {
    while (cleanups.length > 0) await cleanups.pop()();
    // So each option that any test uses is shown to be known.
    if (optionWarnings.length > 0) throw new Error(optionWarnings.splice(0).join('\n'));
  },

  // Mocha waits for the process to end by itself, which an open handle would make it do for ever.
  afterAll() {
    const fail = () => {
      console.error(`Leaked handles, among: ${process.getActiveResourcesInfo().join(', ')}`);
      // Mocha's own listener sets the code to the number of failed tests.
      process.on('exit', () => (process.exitCode = 1)).exit();
    };
    setTimeout(fail, Number(process.env.EXIT_PATIENCE ?? 20_000)).unref();
  },
};
