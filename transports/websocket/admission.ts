import { runTask } from '../../core/async/task';
import { MessagingError } from '../../core/errors/messaging-error';
import type { Acceptor } from '../../core/wire/wire-observer';
import { AccessControl, type AccessOptions, type Credentials } from '../access-control';
import { SUBPROTOCOL, TOKEN_PREFIX } from './handshake';

/** What a client has presented with its upgrade request. */
export type Handshake = Omit<Credentials, 'token'>;

/** The verdict on one client. */
export interface Admission {
  readonly identity?: unknown;
  readonly refusal?: MessagingError;
}

/** Whether a client speaks plain JSON-RPC, and not callpost's own dialect. */
export function isPlain(handshake: Handshake): boolean {
  return !offeredIn(handshake).includes(SUBPROTOCOL);
}

/** The HTTP status that turns a plain client away. */
export function statusOf({ code }: MessagingError): number {
  return code === 'unauthorized' ? 403 : 503;
}

/** Checks the clients that ask for a WebSocket, on any kind of server. */
export class Admissions {
  readonly #access: AccessControl;
  /** For each client that is being authenticated, the function that gives up on it. */
  readonly #pending = new Set<() => void>();

  constructor(options: AccessOptions) {
    this.#access = new AccessControl(options);
  }

  /**
   * Resolves to undefined if no verdict comes: `handshakeTimeout` has passed, the receiver has
   * stopped, or the function that `onPending` gets was called because the client has gone.
   */
  check(
    handshake: Handshake,
    acceptor: Acceptor,
    onPending?: (giveUp: () => void) => void,
  ): Promise<Admission | undefined> {
    const { handshakeTimeout, report } = acceptor.settings;
    const refusal =
      acceptor.obstacle(this.#pending.size) ?? this.#access.checkPage(handshake.headers);
    if (refusal) return Promise.resolve({ refusal });
    const identify = async () => this.#access.identify(handshake, tokenIn(handshake), report);
    return runTask(undefined, (task) => {
      const giveUp = () => task.resolve(undefined);
      this.#pending.add(giveUp);
      task.finally(() => this.#pending.delete(giveUp));
      task.after(handshakeTimeout, giveUp);
      onPending?.(giveUp);
      identify().then(
        (identity) => task.resolve({ identity }),
        (refusal: MessagingError) => task.resolve({ refusal }),
      );
    });
  }

  stop(): void {
    for (const giveUp of this.#pending) giveUp();
  }
}

function offeredIn({ headers }: Handshake): string[] {
  return headers['sec-websocket-protocol']?.split(',').map((one) => one.trim()) ?? [];
}

function tokenIn(handshake: Handshake): string | undefined {
  const offer = offeredIn(handshake).find((one) => one.startsWith(TOKEN_PREFIX));
  try {
    return offer && decodeURIComponent(offer.slice(TOKEN_PREFIX.length));
  } catch {
    throw new MessagingError('unauthorized', 'the token is not properly percent-encoded.');
  }
}
