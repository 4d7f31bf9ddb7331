import { realpathSync } from 'node:fs';
import { dirname, isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { app, type WebContents } from 'electron';
import { MessagingError } from '../../core/errors/messaging-error';
import { assertArgument, checkFunction, isThenable } from '../../core/util/assertions';
import type { ErrorListener } from '../../core/util/error-listener';
import type { OptionNames } from '../../core/util/options';
import { quote } from '../../core/util/text';
import { checkOrigins, originOf } from '../access-control';

/** A document, with the URL that it was loaded from. In main, this is `peer.identity`. */
export interface ElectronPage {
  readonly webContents: WebContents;
  readonly url: string;
  /** False for an iframe, and for the guest of a `<webview>`. */
  readonly isTopLevel: boolean;
}

/** Which pages main trusts. By default: top-level pages that show a file of the app. */
export interface TrustOptions {
  /** More origins of top-level pages, such as a dev server or the app's own scheme. */
  origins?: readonly string[];
  /** Decides on any other page. Only a result of `true` allows the page. */
  allow?: (page: ElectronPage) => boolean;
}

/** The names of {@link TrustOptions}. */
export const TRUST_OPTIONS: OptionNames<TrustOptions> = { origins: 1, allow: 1 };

/** Returns the error that refuses a page, or undefined if the page is trusted. */
export type Trust = (page: ElectronPage) => MessagingError | undefined;

/** Checks the options, and returns the function that applies them to a page. */
export function trust({ origins, allow }: TrustOptions, report: ErrorListener): Trust {
  const listed = checkOrigins(origins);
  if (allow) checkFunction('allow', allow);
  return (page) => {
    if (page.isTopLevel && (isAppFile(page.url) || listed.has(originOf(page.url) ?? ''))) return;
    try {
      // Compared strictly: the promise of an async function must not pass for a yes.
      const verdict: unknown = allow?.(page);
      if (verdict === true) return;
      assertArgument(!isThenable(verdict), 'The verdict of `allow`', 'given at once', 'a promise');
    } catch (error) {
      report(error);
    }
    return new MessagingError(
      'unauthorized',
      `the page ${quote(page.url)} is not a top-level file of this app. In the main process, add ` +
        'its origin to the `origins` option of electronReceiver() and of electronSender(), or let ' +
        'it in with `allow`.',
    );
  };
}

function isAppFile(url: string): boolean {
  try {
    const file = fileURLToPath(url);
    const path = relative(app.getAppPath(), file);
    return (path.split(sep)[0] !== '..' && !isAbsolute(path)) || passesThroughApp(file);
  } catch {
    return false;
  }
}

/**
 * Whether one of a file's parent folders is the app's folder under another name, as after a start
 * through a symlink. A symlink to the page alone is not enough: the page's scripts would come from
 * beside the symlink.
 */
function passesThroughApp(file: string): boolean {
  const appFolder = realpathSync(app.getAppPath());
  for (let folder = dirname(file); folder !== dirname(folder); folder = dirname(folder))
    if (realpathSync(folder) === appFolder) return true;
  return false;
}
