import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import fc from 'fast-check';
import { decode } from '../../../core/codec/decode';
import { encode } from '../../../core/codec/encode';
import { settingsOf } from '../../../core/wire/settings';
import { MessagingError } from '../../../index';

const slot = { type: 'Test', part: 'result' };
const codecOf = (options = {}, binary = true) => settingsOf(options, { binary });

function roundTrip(value, codec = codecOf()) {
  const encoded = encode(value, codec, slot);
  return decode(JSON.parse(encoded.text), encoded, codec, slot);
}

describe('the value encoding', () => {
  it('round-trips any value', () => {
    const key = fc.oneof(
      fc.string(),
      fc.constantFrom('$cp', 'v', 'class', '__proto__', 'toJSON', 'constructor'),
    );
    const values = [
      fc.jsonValue(),
      fc.double(),
      fc.bigInt(),
      fc.date(),
      fc.constant(undefined),
      fc.string({ unit: 'binary' }),
      fc.uint8Array({ maxLength: 3000, size: 'max' }),
      key,
    ];
    const anything = fc.anything({
      key,
      values,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      maxDepth: 3,
    });
    const property = fc.property(anything, fc.boolean(), (value, binary) => {
      const before = structuredClone(value);
      expect(fc.stringify(roundTrip(value, codecOf({}, binary)))).to.equal(fc.stringify(before));
      expect(fc.stringify(structuredClone(value))).to.equal(fc.stringify(before));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it('leaves plain values as plain JSON', () => {
    const value = { text: 'a', list: [1, null, { yes: true }] };
    expect(encode(value, codecOf(), slot).text).to.equal(JSON.stringify(value));
  });

  it('reads a Buffer as bytes of its own, and knows the values of another realm', () => {
    const bytes = roundTrip(Buffer.from('hi'));
    expect([bytes.constructor, bytes.buffer.byteLength]).to.deep.equal([Uint8Array, 2]);
    expect(roundTrip(runInNewContext('({ list: [new Date(0), new Set([1])] })'))).to.deep.equal({
      list: [new Date(0), new Set([1])],
    });
  });

  it("honours an unlisted class's toJSON, and refuses what would arrive empty", () => {
    class Money {
      toJSON() {
        return '1.50';
      }
    }
    expect(roundTrip([new Money()])).to.deep.equal(['1.50']);
    expect(() => roundTrip({ later: Promise.resolve() })).to.throw(/"result\.later" is a Promise/);
    expect(() =>
      roundTrip({
        get bad() {
          throw new Error('No');
        },
      }),
    ).to.throw(/"result\.bad" cannot be read/);
  });

  it('keeps the errors of an AggregateError, and an error whose cause cannot be sent', () => {
    const { errors } = roundTrip(
      new AggregateError([new TypeError('inner', { cause: () => {} })], 'outer'),
    );
    expect(errors[0])
      .to.be.instanceOf(TypeError)
      .and.include({ message: 'inner' })
      .and.not.have.property('cause');
  });

  it("keeps a handler's own cause off a network, even under the code `failed`", () => {
    const error = new MessagingError('failed', 'Not saved', { cause: new Error('secret') });
    expect(roundTrip(error, codecOf({ exposeStacks: false }))).not.to.have.property('cause');
  });

  it('reads a date in any ISO form that has a zone', () => {
    for (const v of ['2028-02-29T01:00+01:00', '2028-02-29T00:00:00.000000Z', '2028-02-29'])
      expect(decode({ $cp: 'Date', v }, undefined, codecOf(), slot)).to.deep.equal(
        new Date('2028-02-29'),
      );
  });

  it('asks a proxy, and a subclass that keeps its contents elsewhere', () => {
    const get = (target, key) =>
      typeof target[key] === 'function' ? target[key].bind(target) : target[key];
    const values = [new Date(0), new Map([[1, 2]]), new Set([1])];
    class Draft extends Set {
      size = 1;
      *[Symbol.iterator]() {
        yield 'kept';
      }
    }
    expect(roundTrip(values.map((value) => new Proxy(value, { get })))).to.deep.equal(values);
    expect(roundTrip(new Draft())).to.deep.equal(new Set(['kept']));
  });

  it('gives an error the nearest class that both ends know, a built-in one too', () => {
    class Base extends RangeError {
      name = 'Named';
    }
    class Middle extends Base {}
    class Many extends AggregateError {
      name = 'Many';
    }
    const listing = (classes) => {
      const codec = codecOf();
      for (const [name, type] of Object.entries(classes)) codec.classes.add(name, type);
      return codec;
    };
    const { text } = encode(new (class extends Middle {})('Oops'), listing({ Base, Middle }), slot);
    const arrived = [{ Base, Middle }, { Base }, {}].map((classes) =>
      decode(JSON.parse(text), undefined, listing(classes), slot),
    );
    expect(arrived.map(({ constructor }) => constructor)).to.deep.equal([Middle, Base, RangeError]);
    expect(arrived.map(String)).to.deep.equal(Array(3).fill('Named: Oops'));
    expect(roundTrip(new Many([1])))
      .to.be.instanceOf(AggregateError)
      .and.deep.include({ errors: [1] });
  });

  it("drops an array's named fields, fills its holes, and bypasses a listed class's toJSON and defaults", () => {
    class Price {
      currency = 'EUR';
      cents = 150;
      toJSON() {
        return '1.50';
      }
    }
    const codec = codecOf();
    codec.classes.add('Price', Price);
    const price = new Price();
    delete price.currency;
    expect({ ...roundTrip(price, codec) }).to.deep.equal({ cents: 150 });
    expect(Object.entries(roundTrip(Object.assign(Array(1), { total: 1 })))).to.deep.equal([
      ['0', undefined],
    ]);
  });

  it('refuses a value that would explode, before it writes it', () => {
    let shared = [];
    for (let level = 0; level < 60; level++) shared = [shared, shared];
    for (const value of [shared, Array(2 ** 30)]) {
      expect(() => roundTrip(value, codecOf({ maxMessageBytes: 100_000 }))).to.throw(
        /maxMessageBytes/,
      );
    }
  });

  it('refuses malformed tags, and bytes that are claimed twice', () => {
    const whole = { $cp: 'Uint8Array', v: [0, 8] };
    const tags = [
      { $cp: 'Function', v: 'x' },
      { $cp: 'Map', v: [1] },
      { $cp: 'BigInt', v: 'z' },
      { $cp: 'Error', v: {} },
      { $cp: 'MessagingError', v: { name: '', message: '' } },
      ...[[1], [1, 2, 3]].map((entry) => ({ $cp: 'Map', v: [entry] })),
      ...['abc', '', ' 1', '0x10', 1].map((v) => ({ $cp: 'Number', v })),
      ...['ff ', '-'].map((v) => ({ $cp: 'BigInt', v })),
      ...['soon', '1', '2030-02-31T00:00:00Z', '2030-01-01T00:00:00', '2030-13-01'].map((v) => ({
        $cp: 'Date',
        v,
      })),
      ...['g', 'ab/g', '/'].map((v) => ({ $cp: 'RegExp', v })),
      ...['!', 'A', 'AQ==AQ==', 'A=Q', '==='].map((v) => ({ $cp: 'Uint8Array', v })),
      { ...whole, v: [4, 8] },
      [whole, whole],
    ];
    for (const tag of tags) {
      expect(() => decode(structuredClone(tag), { bytes: new Uint8Array(8) }, codecOf(), slot))
        .to.throw()
        .with.property('code', 'invalid');
    }
  });
});
