import type { Sink } from '../../core/async/item-reader';
import { outlivedCall } from '../../core/async/remote-stream';
import { discardStreamsIn } from '../../core/async/stream-source';
import type { Reply } from '../../core/async/task';
import type { Intake } from '../../core/calls/contracts';
import type { Slot } from '../../core/codec/format';
import { restate, type MessagingError } from '../../core/errors/messaging-error';
import type { ClassRegistry } from '../../core/messages/class-registry';
import type { CallRequest } from '../../core/pipeline/request';
import { noteEncoded } from '../../core/pipeline/single-use';
import type { Peer } from '../../core/pipeline/types';
import { andThen } from '../../core/util/assertions';
import { Copier } from './copier';

/** Hands a call to a receiver with all its values passed through the wire's encoding. */
export function receiveIsolated(
  request: CallRequest,
  reply: Reply,
  sending: ClassRegistry,
  intake: Intake,
  peer: Peer,
): void {
  const { type, id, deadline, madeHeaders, scope, via, sink: reader } = request;
  const keepsTags = intake.forwards?.(type);
  const there = new Copier({ type, keepsTags }, sending, intake.classes);
  const back = new Copier({ type, keepsTags: request.keepsTags }, intake.classes, sending);
  const slot: Slot = { type, keepsTags, part: 'message' };

  const answer = (value: unknown, part: Slot['part'], settle: (copied: unknown) => void) => {
    for (const stream of slot.streams ?? []) stream.cutShort(scope.reason ?? outlivedCall(type));
    const fail = (error: unknown) => {
      discardStreamsIn(value);
      reply.reject(restate(error as MessagingError, true));
    };
    try {
      void andThen(back.copy(value, part), settle)?.catch(fail);
    } catch (error) {
      fail(error);
    }
  };
  const sink: Sink | undefined = reader && {
    get started() {
      return reader.started;
    },
    push: (item) => andThen(back.copy(item, 'item'), (copied) => reader.push(copied)),
  };
  const receive = (data: unknown) =>
    intake.receive(
      {
        type,
        id,
        data,
        deadline,
        madeHeaders,
        scope,
        sink,
        via,
        keepsTags,
        singleUse: slot.streams,
        decoded: true,
      },
      {
        resolve: (result) => answer(result, 'result', (copied) => reply.resolve(copied)),
        reject: (error) => answer(error, 'error', (copied) => reply.reject(copied)),
      },
      peer,
    );

  const encoded = there.write(request.data, slot);
  noteEncoded(request.call, encoded.extras);
  void andThen(there.read(encoded, slot), receive)?.catch((error: unknown) => reply.reject(error));
}
