import { isThenable } from './assertions';

/** Takes the failures that have no caller to go to. */
export type ErrorListener = (error: unknown) => unknown;

const log: ErrorListener = (error) => console.error('callpost:', error);

/** Makes a user's `onError` safe to call from anywhere. Without `onError`, errors are logged. */
export function reporter(onError = log): ErrorListener {
  return (error) => safely(() => onError(error));
}

/** Runs user code, and reports what it throws or rejects with. */
export function safely(action: () => unknown, report = log): void {
  try {
    const result = action();
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}
