import { once } from 'node:events';
import { expect } from 'chai';
import { Receiver, Sender } from 'ws';
import { SHORT_TEXT, textFrame, textIn } from '../../../transports/websocket/text-frame';
import { range } from '../../support/expectations';

const TEXTS = ['a', 'é', '€'].flatMap((one) =>
  [...range(300), SHORT_TEXT].map((n) => one.repeat(n)),
);

for (const mask of [true, false]) {
  const frameOfWs = (data, options?) =>
    Buffer.concat(Sender.frame(Buffer.from(data), { fin: true, opcode: 1, mask, ...options }));

  describe(`a short text frame from a ${mask ? 'client' : 'server'}`, () => {
    it('is read back by ws at every length', async () => {
      const [receiver, read] = [new Receiver({ isServer: mask }), []];
      receiver.on('message', (data, isBinary) => read.push(isBinary || String(data)));
      for (const text of TEXTS) receiver.write(textFrame(text, mask));
      await once(receiver.end(), 'finish');
      expect(read).to.deep.equal(TEXTS);
    });

    it('is read as ws has written it', () => {
      expect(TEXTS.map((text) => textIn(frameOfWs(text), mask))).to.deep.equal(TEXTS);
    });

    it('is left to ws, unchanged, unless it is whole, alone and valid', () => {
      const whole = frameOfWs('x'.repeat(200));
      for (const chunk of [
        ...range(whole.length).map((length) => whole.subarray(0, length)),
        Buffer.concat([whole, whole]),
        frameOfWs('x'.repeat(70_000)),
        frameOfWs([0x61, 0xc3]),
        ...[{ mask: !mask }, { fin: false }, { opcode: 2 }, { opcode: 9 }, { rsv1: true }].map(
          (options) => frameOfWs('text', options),
        ),
      ]) {
        const before = Buffer.from(chunk);
        expect([textIn(chunk, mask), chunk]).to.deep.equal([undefined, before]);
      }
    });
  });
}

describe("a client's text frame", () => {
  it('has a new mask each time, also after the random bytes have been used up', () => {
    const masks = range(5000).map(() => textFrame('', true).readUInt32BE(2));
    expect(new Set(masks).size).to.be.above(4990);
  });
});
