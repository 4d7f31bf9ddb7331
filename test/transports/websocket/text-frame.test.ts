import { once } from 'node:events';
import { expect } from 'chai';
import { Receiver } from 'ws';
import { SHORT_TEXT, textFrame } from '../../../transports/websocket/text-frame';
import { range } from '../../support/expectations';

describe('a short text frame', () => {
  for (const isMasked of [true, false]) {
    it(`is read back by ws at every length, ${isMasked ? 'from a client' : 'from a server'}`, async () => {
      const texts = ['a', 'é', '€'].flatMap((one) =>
        range(SHORT_TEXT + 1).map((n) => one.repeat(n)),
      );
      const [receiver, read] = [new Receiver({ isServer: isMasked }), []];
      receiver.on('message', (data, isBinary) => read.push(isBinary || String(data)));
      for (const text of texts) receiver.write(textFrame(text, isMasked));
      await once(receiver.end(), 'finish');
      expect(read).to.deep.equal(texts);
    });
  }

  it('has a new mask each time, also after the random bytes have been used up', () => {
    const masks = range(5000).map(() => textFrame('', true).readUInt32BE(2));
    expect(new Set(masks).size).to.be.above(4990);
  });
});
