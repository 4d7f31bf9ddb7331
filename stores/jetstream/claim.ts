// A delivery is a message in the `queue` stream. It waits until a consumer pulls it, and is then
// claimed for one lease, which is the broker's `ack_wait`. `finish` and `bury` acknowledge the
// message, after copying it to the `dead` stream or, with `keepFinished`, the `done` stream.
// `postpone` sends a negative acknowledgement, so the delivery waits again. If the lease runs out,
// the broker redelivers the message and the new claim is marked as abandoned. A `Tries` record tells
// a postponed delivery from an abandoned one.

import type { JsMsg } from '@nats-io/jetstream';
import type { Claim, DeliveryState } from '../../core/store/store';
import { isFull, translated, unlessFull } from './errors';
import { messageIn, type Ended, type Tries } from './records';
import type { Streams } from './streams';

// A claim that starts within this time of its pull needs no request to show that it is held.
const FRESH_MS = 5;

/** How a pulled message is to be claimed. */
export interface ClaimTerms {
  readonly name: string;
  readonly isTentative: boolean;
  readonly keepsFinished: boolean;
}

/** Makes the claim for a message that the broker has handed out. */
export async function claimOf(streams: Streams, pulled: JsMsg, terms: ClaimTerms): Promise<Claim> {
  const message = messageIn(pulled);
  const where = [terms.name, message.id];
  const claim = pulled.info.deliveryCount;
  const readTries = () => streams.last('state', 'tries', ...where);
  // A first attempt writes no record, so a redelivery without one means that the first claim was lost.
  const record = pulled.redelivered ? await readTries() : undefined;
  const first: Tries = { attempts: 1, isRunning: true, isTentative: terms.isTentative };
  const before = record?.json<Tries>() ?? (pulled.redelivered ? first : undefined);
  const wasAbandoned = !!before?.isRunning;
  const isTentative = terms.isTentative && !wasAbandoned;
  let attempts = (before?.attempts ?? 0) + (wasAbandoned ? -Number(!!before.isTentative) : 1);
  let hasRecord = !!record;

  const put = <T extends { error?: string }>(subject: string, value: T) => {
    const cut = () => JSON.stringify(`Cut short: ${value.error?.slice(0, 200)}`);
    return streams.put(subject, streams.fits(value) ? value : { ...value, error: cut() });
  };
  const note = async (tries: Tries) => {
    hasRecord = true;
    const subject = streams.subject('state', 'tries', ...where);
    await put(subject, { error: before?.error, claim, ...tries }).catch(unlessFull);
  };
  const acknowledge = async () => {
    await pulled.ackAck().catch(rethrow);
    if (hasRecord) await streams.remove('state', await readTries());
  };
  const keep = (area: 'done' | 'dead', state: DeliveryState, attempts: number, error?: string) =>
    put<Ended>(streams.subject(area, ...where), { message, state, attempts, error });
  const isStillHeld = async () => {
    const [queued, now] = await Promise.all([streams.last('queue', ...where), readTries()]);
    const isOwn = !now || now.seq === record?.seq || now.json<Tries>().claim === claim;
    return !!queued && isOwn;
  };

  if (before && !wasAbandoned) await note({ attempts, isRunning: true, isTentative });
  let freshUntil = performance.now() + FRESH_MS;
  return {
    message,
    attempts,
    wasAbandoned,
    isTentative,
    isHeld() {
      const isFresh = performance.now() < freshUntil;
      freshUntil = 0;
      return isFresh || isStillHeld();
    },
    begin: () => note({ attempts: wasAbandoned ? ++attempts : attempts, isRunning: true }),
    async extend() {
      try {
        pulled.working();
        // A renewal that waits in the client for a reconnect has renewed nothing.
        await streams.connection.flush();
      } catch (error) {
        throw translated(error);
      }
    },
    async finish(state, count = attempts) {
      const keepDone = () => keep('done', state, count);
      const failure =
        terms.keepsFinished &&
        (await keepDone().then(
          () => {},
          (error: unknown) => error,
        ));
      if (failure && !isFull(failure)) throw failure;
      await acknowledge();
      // The acknowledgement has made room.
      if (failure) await keepDone();
    },
    async bury(error, count = attempts) {
      await keep('dead', 'dead', count, error);
      await acknowledge();
    },
    async postpone(at, attempts, error = before?.error) {
      await note({ attempts, isRunning: false, error });
      const delay = at - Date.now();
      if (delay > 0) pulled.nak(delay);
      else await returnToFront(streams, pulled);
    },
  };
}

/**
 * Sends a negative acknowledgement, and waits until the broker has acted on it. The broker reads
 * pulls from another queue, so the next pull could otherwise get a later message first.
 */
async function returnToFront({ connection }: Streams, pulled: JsMsg): Promise<void> {
  // The client has no `nak` that waits, and its types leave the subject out.
  const { reply } = pulled as { reply?: string };
  if (!reply) return pulled.nak();
  await connection.request(reply, '-NAK', { timeout: 5000 }).catch(rethrow);
}

function rethrow(error: unknown): never {
  throw translated(error);
}
