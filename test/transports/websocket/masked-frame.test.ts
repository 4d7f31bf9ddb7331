import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect } from 'chai';
import { Receiver } from 'ws';
import { maskedFrame } from '../../../transports/websocket/masked-frame';

describe("a client's binary frame", () => {
  it('is read back by ws at each size of header', async () => {
    const sent = [0, 1, 125, 126, 65_535, 65_536, 65_539].map((length) => randomBytes(length));
    const [receiver, read] = [new Receiver({ isServer: true }), []];
    receiver.on('message', (data, isBinary) => read.push(isBinary && data));
    for (const bytes of sent) receiver.write(Buffer.concat(maskedFrame(new Uint8Array(bytes))));
    await once(receiver.end(), 'finish');
    expect(read).to.deep.equal(sent);
  });

  it('is masked in its own memory, and leaves the bytes around it alone', () => {
    const memory = new Uint8Array(3000);
    const [, payload] = maskedFrame(memory.subarray(1000, 2000));
    expect(payload.buffer).to.equal(memory.buffer);
    expect([...memory.subarray(0, 1000), ...memory.subarray(2000)].some(Boolean)).to.equal(false);
  });
});
