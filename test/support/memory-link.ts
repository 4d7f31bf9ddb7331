import { MessageReceiver, MessageSender, WireDispatcher, WireObserver } from '../../index';
import { closing } from './cleanup';

/** Lets promises run, including the engine's wait for more to pack. */
export const settle = () => new Promise(setImmediate);

/** A sender and a receiver on the real engine, whose frames move only when the test says so. */
export function handDriven({ network = false, senderOptions = {}, receiverOptions = {} } = {}) {
  const errors = [];
  const onError = (error) => errors.push(error);
  const wire = { links: [], log: [], isAutomatic: false, isDown: false };
  let acceptor;
  const traits = { network, binary: true };
  const receiver = new MessageReceiver(
    new WireObserver(
      { ...traits, listen: (given) => void (acceptor = given) },
      { onError, ...receiverOptions },
    ),
  );

  function connect(client) {
    wire.log.push(['connect', Date.now()]);
    if (wire.isDown) throw new Error('It is down.');
    const link = { client, up: [], down: [] };
    const half = (direction) => ({
      send(frame) {
        wire.log.push([direction, frame]);
        link[direction].push(frame);
        if (wire.isAutomatic) queueMicrotask(() => wire.deliver(direction, link));
      },
      close() {
        link.isClosed = true;
        if (wire.isAutomatic) queueMicrotask(() => wire.drop(link));
      },
    });
    link.server = acceptor.accept(half('down'));
    wire.links.push(link);
    return half('up');
  }

  wire.deliver = (direction, link = wire.links.at(-1)) => {
    const frame = link?.[direction].shift();
    if (frame !== undefined) (direction === 'up' ? link.server : link.client).frame(frame);
  };
  wire.drop = (link = wire.links.at(-1)) => {
    link?.client.closed();
    link?.server.closed();
  };
  const newSender = (options) =>
    closing(new MessageSender(new WireDispatcher({ ...traits, connect }, { onError, ...options })));
  const sender = newSender(senderOptions);
  return { sender, connect: newSender, receiver: closing(receiver), wire, errors };
}
