import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import Decimal from 'decimal.js';
import { DateTime } from 'luxon';
import { Configurator, codec } from '../../../index';
import { Echo } from '../../behaviour/service';
import { failure } from '../../support/expectations';
import { serveHttp } from '../../support/http';
import { handDriven } from '../../support/memory-link';
import { describeEachTransport } from '../../support/transports';

class Money {
  #amount;
  constructor(amount) {
    this.#amount = amount;
  }
  get amount() {
    return this.#amount;
  }
}
class Debt extends Money {}

const CODECS = {
  Decimal: codec(Decimal, { encode: String, decode: (text) => new Decimal(text) }),
  DateTime: codec(DateTime, {
    encode: (time) => [time.toJSDate(), time.zoneName],
    decode: ([date, zone]) => DateTime.fromJSDate(date, { zone }),
  }),
  Money: codec(Money, { encode: ({ amount }) => amount, decode: (amount) => new Money(amount) }),
};

const echoing = (classes) =>
  Configurator.receiver()
    .classes(classes)
    .message(Echo)
    .handle(({ value }) => value);

function linked(sending, receiving) {
  const { sender, receiver, wire } = handDriven();
  wire.isAutomatic = true;
  sender.configure(Configurator.sender().classes(sending));
  receiver.configure(echoing(receiving));
  return (value) => sender.submit(new Echo(value));
}

describeEachTransport('codecs', (open) => {
  it('carry decimal.js, luxon and private fields, inside each other too', async () => {
    const sender = (await open(echoing(CODECS))).connect();
    sender.configure(Configurator.sender().classes(CODECS));
    const at = DateTime.fromISO('2030-03-31T01:30', { zone: 'Asia/Tokyo' });
    const amount = '12345678901234567890.000000001';
    const back = await sender.submit(new Echo(new Map([[at, new Money(new Decimal(amount))]])));
    const [[time, money]] = back;
    expect(time.equals(at)).to.equal(true);
    expect([money.amount instanceof Decimal, money.amount.toFixed()]).to.deep.equal([true, amount]);
  });
});

describe('a codec', () => {
  const failing = () => {
    throw new Error('Broken');
  };

  it('that throws fails only its call, with the path', async () => {
    const conversions = { encode: () => 1, decode: () => new Money(1) };
    const listing = (changes) => ({ Money: codec(Money, { ...conversions, ...changes }) });
    for (const [sending, receiving, part, mayHaveRun] of [
      [{ encode: failing }, {}, 'message.value', false],
      [{}, { decode: failing }, 'message.value', false],
      [{}, { encode: failing }, 'result', true],
      [{ decode: failing }, {}, 'result', true],
    ]) {
      const echo = linked(listing(sending), listing(receiving));
      const [bad, good] = [echo({ sums: [new Money(1)] }), echo('good')];
      const error = await failure(bad, 'invalid');
      expect(error.message).to.include(`"${part}.sums[0]" failed in the codec "Money" ("Broken")`);
      expect([error.mayHaveRun, await good]).to.deep.equal([mayHaveRun, 'good']);
    }
  });

  it('that is async, never ends or is missing at one end is named', async () => {
    const listing = (encode, decode) => ({ Money: codec(Money, { encode, decode }) });
    const sum = new Money(1);
    await failure(
      linked(
        listing(async () => failing(), String),
        CODECS,
      )(sum),
      'invalid',
      /not be async/,
    );
    await failure(
      linked(
        CODECS,
        listing(String, async () => failing()),
      )(sum),
      'invalid',
      /not be async/,
    );
    await failure(
      linked(
        listing((same) => same, String),
        CODECS,
      )(sum),
      'too_large',
      /maxDepth/,
    );
    await failure(linked(CODECS, {})(sum), 'invalid', /needs the codec "Money"/);
    await failure(linked({ Money }, CODECS)(sum), 'invalid', /has a codec here/);
  });

  it('carries a subclass as its class, and a built-in type that cannot otherwise be sent', async () => {
    const decode = (text) => new URLSearchParams(text);
    const classes = { ...CODECS, Query: codec(URLSearchParams, { encode: String, decode }) };
    const [debt, query] = await linked(classes, classes)([new Debt(5), decode('a=1')]);
    expect([debt.constructor, debt.amount, query.get('a')]).to.deep.equal([Money, 5, '1']);
  });

  it("decodes in no caller's async context", async () => {
    const storage = new AsyncLocalStorage();
    const classes = {
      Money: codec(Money, { encode: () => 1, decode: () => new Money(storage.getStore()) }),
    };
    const back = await storage.run('caller', linked(classes, classes), new Money(1));
    expect(back.amount).to.equal(undefined);
  });

  it('gives a plain JSON-RPC client what it encodes', async () => {
    const { receiver, post } = await serveHttp();
    class Price {}
    receiver.configure(
      Configurator.receiver()
        .classes(CODECS)
        .message(Price)
        .handle(() => new Money(new Decimal('1.5'))),
    );
    expect((await post('{"jsonrpc":"2.0","id":1,"method":"Price"}')).result).to.equal('1.5');
  });

  it('refuses nonsense where it is written', () => {
    expect(() => codec(Money, { encode: String })).to.throw(/decode must be a function/);
    for (const type of [Object, Array, undefined])
      expect(() => codec(type, { encode: String, decode: String })).to.throw(
        /The class of a codec/,
      );
    const { sender } = handDriven();
    sender.configure(Configurator.sender().classes(CODECS));
    expect(() => sender.configure(Configurator.sender().classes({ Money }))).to.throw(
      /with a codec and without/,
    );
  });
});
