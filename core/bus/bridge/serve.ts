import { Configurator } from '../../calls/config/configurator';
import { MessagingError } from '../../errors/messaging-error';
import { asCallRequest } from '../../pipeline/request';
import type { Peer, Receiver, Request } from '../../pipeline/types';
import { handle, type Handle } from '../../util/handle';
import { randomKey } from '../../util/ids';
import { warnOfUnknownOptions } from '../../util/options';
import type { MessageBus } from '../message-bus';
import { Listen, Tell, checkIntroduction, type Welcome } from './bridge-calls';
import { BridgeLink, type Batch } from './bridge-link';
import { BRIDGE_OPTIONS, bridgeSettings, type BridgeOptions } from './options';

/** The options of the serving end of a bridge. */
export interface ServeBusOptions extends BridgeOptions {
  /** Names a node from its peer, in place of the name that the node claims. */
  nameOf?: (peer: Peer) => string;
}

/**
 * Lets other buses connect to `bus` through a receiver, until the bus or the receiver closes.
 *
 * @example
 * serveBus(bus, receiver, { in: pattern('chat.*'), out: [pattern('chat.*'), OrderPlaced] });
 */
export function serveBus(bus: MessageBus, receiver: Receiver, options: ServeBusOptions): Handle {
  warnOfUnknownOptions('serveBus', options, { ...BRIDGE_OPTIONS, nameOf: 1 });
  const settings = bridgeSettings(bus, options);
  const links = new Map<string, { link: BridgeLink; telling?: Promise<void> }>();

  async function* listen({ node }: Listen, request: Request): AsyncGenerator<Welcome | Batch> {
    const { id, name } = checkIntroduction(node);
    const { peer } = request;
    const key = randomKey();
    const link = new BridgeLink(settings, id, {
      name: (peer && options.nameOf?.(peer)) ?? name,
      peer,
    });
    const { scope } = asCallRequest(request);
    const closer = { cancel: () => link.close() };
    scope.lead(closer);
    links.set(key, { link });
    try {
      yield { id: settings.host.id, name: settings.host.name, link: key };
      yield* link.batches();
    } finally {
      scope.release(closer);
      links.delete(key);
      link.close();
    }
  }

  async function tell({ link: key, batch }: Tell): Promise<void> {
    const open = links.get(key);
    if (!open) throw new MessagingError('unavailable', 'That link of the bridge has ended.');
    // One batch at a time, which keeps the order and puts backpressure on a fast node.
    if (open.telling)
      throw new MessagingError('overloaded', 'A batch came before the last was taken.');
    try {
      await (open.telling = open.link.receive(batch));
      if (typeof batch.mark === 'number') open.link.mark(batch.mark);
    } finally {
      open.telling = undefined;
    }
  }

  const configured = receiver.configure(
    Configurator.receiver().message(Listen).handle(listen).message(Tell).handle(tell),
  );
  const served = handle(() => {
    closing.dispose();
    stopping?.dispose();
    configured.dispose();
    for (const { link } of links.values()) link.close();
  });
  const closing = settings.host.onClose(() => served.dispose());
  // Its streams never end by themselves, and would keep a closing receiver waiting.
  const stopping = receiver.onClosing?.(() => served.dispose());
  return served;
}
