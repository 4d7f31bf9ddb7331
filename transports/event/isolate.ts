import type { Sink } from '../../core/async/item-reader';
import type { Reply } from '../../core/async/task';
import type { Intake } from '../../core/calls/contracts';
import { withBlobs } from '../../core/codec/blobs';
import { decode } from '../../core/codec/decode';
import { encode } from '../../core/codec/encode';
import type { Slot } from '../../core/codec/format';
import { restate, type MessagingError } from '../../core/errors/messaging-error';
import type { ClassRegistry } from '../../core/messages/class-registry';
import type { CallRequest } from '../../core/pipeline/request';
import type { Peer } from '../../core/pipeline/types';
import { andThen } from '../../core/util/assertions';
import { settingsOf } from '../../core/wire/settings';

/** Hands a call to a receiver with all its values passed through the wire's encoding. */
export function receiveIsolated(
  request: CallRequest,
  reply: Reply,
  sending: ClassRegistry,
  intake: Intake,
  peer: Peer,
): void {
  const { type, id, deadline, madeHeaders, scope, sink: reader } = request;
  const defaults = settingsOf({}, {});
  const copy = (value: unknown, part: Slot['part'], from: ClassRegistry, to: ClassRegistry) =>
    andThen(withBlobs(encode(value, { ...defaults, classes: from }, { type, part })), ({ text }) =>
      decode(JSON.parse(text), undefined, { ...defaults, classes: to }, { type, part }),
    );
  const copyBack = (value: unknown, part: Slot['part'], settle: (copied: unknown) => void) => {
    const fail = (error: unknown) => reply.reject(restate(error as MessagingError, true));
    try {
      void andThen(copy(value, part, intake.classes, sending), settle)?.catch(fail);
    } catch (error) {
      fail(error);
    }
  };
  const sink: Sink | undefined = reader && {
    get started() {
      return reader.started;
    },
    push: (item) => andThen(copy(item, 'item', intake.classes, sending), (one) => reader.push(one)),
  };
  const receive = (data: unknown) =>
    intake.receive(
      { type, id, data, deadline, madeHeaders, scope, sink, decoded: true },
      {
        resolve: (result) => copyBack(result, 'result', (copied) => reply.resolve(copied)),
        reject: (error) => copyBack(error, 'error', (copied) => reply.reject(copied)),
      },
      peer,
    );
  const received = andThen(copy(request.data, 'message', sending, intake.classes), receive);
  void received?.catch((error: unknown) => reply.reject(error));
}
