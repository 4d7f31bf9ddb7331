import { expect } from 'chai';
import { Configurator, codec, defineEvent } from '../../../index';
import { failure, until } from '../../support/expectations';
import { sourceOf } from '../files';

export function valueCases({ busOn }) {
  it('keeps a defined event with a File and a codec, in its order, and refuses a stream', async () => {
    const Scanned = defineEvent('scanned');
    const Query = codec(URLSearchParams, {
      encode: String,
      decode: (text) => new URLSearchParams(text),
    });
    const [bus, heard] = [await busOn(), []];
    bus.configure(Configurator.receiver().classes({ Query }));
    await bus.subscribe(Scanned, (event) => void heard.push(event), { durable: 'scans' }).ready;
    const file = new File(['page'], 'scan.txt');
    await Promise.all([
      bus.enqueue(new Scanned({ file })),
      bus.enqueue(new Scanned({ query: new URLSearchParams('a=1') })),
      failure(
        bus.enqueue(new Scanned({ body: sourceOf().stream })),
        'invalid',
        /body" is a stream/,
      ),
    ]);
    await until(() => heard.length === 2);
    expect(heard[0]).to.be.instanceOf(Scanned);
    expect([heard[0].file.name, await heard[0].file.text(), heard[1].query.get('a')]).to.eql([
      'scan.txt',
      'page',
      '1',
    ]);
  });
}
