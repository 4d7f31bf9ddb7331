// A stream can be read once, and a buffer can move once. An attempt that came after would send the
// rest of the stream as if it were the whole.
import { isNodeStream, isSingleUse, streamsIn } from '../async/stream-kinds';
import type { SingleUse } from '../async/stream-source';
import type { Extras } from '../codec/format';
import type { CallRequest } from './request';
import type { RunningCall } from './running-calls';

const NONE: readonly SingleUse[] = [];

/** Notes what an attempt has encoded. Its streams are closed when the call ends, after any retries. */
export function noteEncoded(call: RunningCall, extras: Extras | undefined): void {
  call.singleUse ??= NONE;
  if (extras?.moved) call.singleUse = [{ isUsed: true }];
  const streams = extras?.streams;
  if (!streams) return;
  call.singleUse = [...call.singleUse, ...streams];
  // An unread stream that has come over a link ends with its own call, and stays whole for a retry.
  const isOurs = (source: SingleUse) => source.isUsed || !call.origin.keepsTags;
  call.finally(() => streams.filter(isOurs).forEach((source) => source.release(call.reason)));
}

/** Whether a failed attempt has used up a part of the message. */
export function isSpent({ call, data }: CallRequest, mayHaveRun: boolean): boolean {
  const parts = call.singleUse ?? call.origin.singleUse;
  if (parts) return parts.some(({ isUsed }) => isUsed);
  // The message has passed by reference, and only a Node stream tells whether it was read.
  const mayBeRead = (stream: object) =>
    isNodeStream(stream) ? stream.readableDidRead : isSingleUse(stream);
  return mayHaveRun && streamsIn(data).some(mayBeRead);
}
