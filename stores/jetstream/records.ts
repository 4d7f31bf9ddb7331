import type { JsMsg } from '@nats-io/jetstream';
import type { DeliveryState, StoredMessage } from '../../core/store/store';
import { tokenOf } from '../../transports/nats/subjects';

/** Stands for the durable name in the subject of a message that finished without a durable delivery. */
export const NOBODY = '';

/**
 * The record of a delivery after its first attempt. The broker's own count is of claims, which is
 * not the same as attempts.
 */
export interface Tries {
  readonly attempts: number;
  readonly isRunning: boolean;
  /** The running attempt is taken back if its lease runs out. */
  readonly isTentative?: boolean;
  /** The broker's count of the claim that wrote this record. callpost 1.0.0 leaves it out. */
  readonly claim?: number;
  readonly error?: string;
}

/** A delivery that has ended, in the `done` or `dead` stream. */
export interface Ended {
  readonly message: StoredMessage;
  readonly state: DeliveryState;
  readonly attempts: number;
  readonly error?: string;
}

/**
 * Parses a stored message. A malformed message gets a body that cannot be decoded, and so becomes a
 * dead letter.
 */
export function messageIn(stored: Pick<JsMsg, 'subject' | 'string'>): StoredMessage {
  const text = stored.string();
  try {
    const message = JSON.parse(text) as StoredMessage;
    if ([message.id, message.topic, message.body].every((one) => typeof one === 'string'))
      return message;
  } catch {
    // Handled below.
  }
  const id = stored.subject.slice(stored.subject.lastIndexOf('.') + 1);
  return {
    id,
    topic: '',
    body: `!${text}`,
    time: 0,
    priority: 0,
    dueAt: 0,
    expiresAt: undefined,
    isKeyed: false,
  };
}

/** The durable name in a subject that ends with a name and an id. Of a name's characters, only dots are escaped. */
export function nameIn({ subject }: Pick<JsMsg, 'subject'>): string {
  const token = subject.split('.').at(-2)!;
  return token === tokenOf(NOBODY) ? NOBODY : token.replaceAll(tokenOf('.'), '.');
}
