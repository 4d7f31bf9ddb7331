import type { RunInContext } from '../async/async-context';
import type { Intake } from '../calls/contracts';
import type { Peer } from '../pipeline/types';
import type { LinkEnding } from './link';
import type { Limits } from './protocol';
import type { Settings } from './settings';

/** The end that a session belongs to. */
export interface Host {
  readonly settings: Settings;
  /** Undefined while no receiver serves this end. */
  readonly intake?: Intake;
  readonly peer?: Peer;
  /** The one name that may be called, if the transport routed by it. */
  readonly onlyType?: string;
  /** Whether the session ends as soon as it has no call. */
  readonly isExchange?: boolean;
  /** Runs each served call in the async context that it starts in. */
  readonly inContext: RunInContext;
  greeted?(limits: Limits, key: string | undefined): void;
  ended(why: string, ending: LinkEnding): void;
}
