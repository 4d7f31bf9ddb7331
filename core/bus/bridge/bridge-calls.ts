import { Call, Message, StreamCall } from '../../messages/message';
import { assertArgument } from '../../util/assertions';
import type { Batch } from './bridge-link';

/** How a node introduces itself. */
export interface Introduction {
  readonly id: string;
  readonly name: string;
}

/** The serving end's first item. `link` is the secret by which {@link Tell} names the link. */
export interface Welcome extends Introduction {
  readonly link: string;
}

/** Opens a link. Its items are a {@link Welcome}, and then the serving end's batches. */
export class Listen extends StreamCall<Welcome | Batch> {
  constructor(readonly node: Introduction) {
    super();
  }
}

/** Carries one batch of the connecting end. */
export class Tell extends Call {
  constructor(
    readonly link: string,
    readonly batch: Batch,
  ) {
    super();
  }
}

Message({ namespace: 'callpost.bridge', type: 'listen' })(Listen);
Message({ namespace: 'callpost.bridge', type: 'tell' })(Tell);

/** Checks how the other node has introduced itself. */
export function checkIntroduction<T extends Introduction>(node: T): T {
  const { id, name } = Object(node) as Partial<Introduction>;
  assertArgument(
    [id, name].every((text) => typeof text === 'string' && text.length <= 256),
    'The other node',
    'a callpost bus',
    node,
  );
  return node;
}
