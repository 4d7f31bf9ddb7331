import { MessageChannel } from 'node:worker_threads';
import { expect } from 'chai';
import { Configurator, Retry, transfer } from '../../../index';
import { portReceiver, portSender } from '../../../transports/port';
import { Echo } from '../../behaviour/service';
import { afterThis, closing } from '../../support/cleanup';
import { collect, failure, rejection } from '../../support/expectations';
import { serveWebSocket } from '../../support/websocket';

function overPort(handler) {
  const { port1, port2 } = new MessageChannel();
  afterThis(() => port1.close());
  const copied = [];
  const postMessage = port1.postMessage.bind(port1);
  port1.postMessage = (message, moved) => {
    if (message.frame?.length && !moved.includes(message.frame.buffer)) copied.push(message);
    postMessage(message, moved);
  };
  closing(portReceiver(port2)).configure(Configurator.receiver().message(Echo).handle(handler));
  return { sender: closing(portSender(port1)), copied };
}

describe('transfer', () => {
  it('moves buffers both ways, past maxMessageBytes, beside bytes that are copied', async () => {
    let received;
    const { sender, copied } = overPort(({ value }) => {
      received = value;
      return { ...value, long: transfer(value.long) };
    });
    const [long, floats, kept] = [
      new ArrayBuffer(2 ** 25),
      Float32Array.of(1.5),
      new Uint8Array(2000).fill(3),
    ];
    new Uint8Array(long)[2 ** 25 - 1] = 7;
    const pending = sender.submit(
      new Echo({ long: transfer(long), floats: transfer(floats), again: floats, kept }),
    );
    expect([long.byteLength, floats.length, kept.length]).to.deep.equal([0, 0, 2000]);
    const back = await pending;
    expect(new Uint8Array(back.long).at(-1)).to.equal(7);
    expect([[...back.floats], [...back.again], back.kept]).to.deep.equal([[1.5], [1.5], kept]);
    expect([received.long.byteLength, received.floats.length, copied]).to.deep.equal([0, 1, []]);
  });

  it("moves a stream's chunks whole", async () => {
    const { sender } = overPort(async ({ value }) =>
      (await collect(value)).map(({ length }) => length),
    );
    const chunks = [new Uint8Array(2 ** 20), new Uint8Array(2 ** 21)];
    async function* moving() {
      yield* chunks.map(transfer);
    }
    expect(await sender.submit(new Echo(moving()))).to.deep.equal([2 ** 20, 2 ** 21]);
    expect(chunks.map(({ length }) => length)).to.deep.equal([0, 0]);
  });

  it('copies a part of a buffer, and all on another transport', async () => {
    const [pooled, whole] = [Buffer.from('pooled'), Uint8Array.of(1)];
    const echoed = await overPort(({ value }) => value).sender.submit(new Echo(transfer(pooled)));
    await (await serveWebSocket()).connect().submit(new Echo(transfer(whole)));
    expect([`${Buffer.from(echoed)}`, `${pooled}`, [...whole]]).to.deep.equal([
      'pooled',
      'pooled',
      [1],
    ]);
  });

  it('is not retried, and a buffer that has moved is not sent as an empty one', async () => {
    let runs = 0;
    const { sender } = overPort(() => Promise.reject(new Error(`Failure ${++runs}`)));
    sender.use(Retry(2));
    const bytes = transfer(Uint8Array.of(1));
    expect((await rejection(sender.submit(new Echo(bytes)))).message).to.equal('Failure 1');
    for (const moved of [bytes, bytes.buffer])
      await failure(sender.submit(new Echo(moved)), 'invalid', /message.value.*detached/);
  });

  it('keeps the buffer of a message that cannot be sent, and refuses what is no buffer', async () => {
    const bytes = transfer(Uint8Array.of(1));
    await failure(overPort(() => {}).sender.submit(new Echo([bytes, () => {}])), 'invalid');
    expect(bytes.length).to.equal(1);
    expect(() => transfer('text')).to.throw(/must be an ArrayBuffer/);
  });
});
