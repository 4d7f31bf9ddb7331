import { expect } from 'chai';
import { failure } from '../../support/expectations';
import { Act, Describe, Echo, User } from '../service';

const needs = ['encodes'];

export const values = {
  async 'carries every kind of value'({ sender }) {
    const value = {
      json: [null, true, 1.5, 'line\nbreak \u2028 😀 \ud800', { a: [] }],
      numbers: [undefined, NaN, Infinity, -Infinity, -0, 2n ** 80n, -7n],
      date: new Date(1e12),
      map: new Map([[{ key: 1 }, new Set([1n])]]),
      pattern: /a\/b+/giu,
      bytes: [new Uint8Array([1, 255]), new Float64Array([0.1]), new BigInt64Array([-1n])],
      part: new Uint16Array([1, 2, 3]).subarray(1),
      buffer: new Uint8Array([7]).buffer,
      missing: undefined,
    };
    expect(await sender.submit(new Echo(value))).to.deep.equal(value);
    expect((await sender.submit(new Echo(new URL('app://a/b?c')))).href).to.equal('app://a/b?c');
  },

  async 'carries long runs of bytes, between other calls'({ sender }) {
    const bytes = new Uint8Array(200_001).map((_, index) => index % 251);
    const values = [1, bytes, [bytes.subarray(7, 5000), new Float32Array(999).fill(2)], 'last'];
    const results = await Promise.all(values.map((value) => sender.submit(new Echo(value))));
    expect(results).to.deep.equal(values);
  },

  async 'keeps the class of listed instances'({ sender }) {
    expect((await sender.submit(new Describe(new User('Ada')))).greeting).to.equal('I am Ada');
    expect(await sender.submit(new Act('returnUser', 'Bo'))).to.be.instanceOf(User);
  },

  async 'lets no key change a prototype or pass for a tag'({ sender }) {
    const text =
      '{"__proto__":{"polluted":1},"constructor":2,"$cp":"Date","v":{"$cp":"Undefined"}}';
    const result = await sender.submit(new Echo(JSON.parse(text)));
    expect(JSON.stringify(result)).to.equal(text);
    expect(Object.getPrototypeOf(result)).to.equal(Object.prototype);
    const message = Object.defineProperty(new Describe(), '__proto__', {
      value: {},
      enumerable: true,
    });
    expect((await sender.submit(message)).isInstance).to.equal(true);
  },

  'turns unlisted instances into plain data': {
    needs,
    async run({ sender }) {
      class Point {
        x = 1;
      }
      const result = await sender.submit(new Echo(new Point()));
      expect(result).to.deep.equal({ x: 1 });
      expect(Object.getPrototypeOf(result)).to.equal(Object.prototype);
    },
  },

  'keeps a built-in value whole, whatever its subclass overrides': {
    needs,
    async run({ sender }) {
      const lie = () => 'changed';
      const overriding = (base, ...args) => {
        const Liar = class extends base {};
        const methods = [
          'toJSON',
          'toString',
          'toISOString',
          'getTime',
          'valueOf',
          'entries',
          'values',
        ];
        for (const key of methods) Liar.prototype[key] = lie;
        const value = new Liar(...args);
        for (const key of [
          Symbol.toStringTag,
          'href',
          'source',
          'buffer',
          'byteOffset',
          'byteLength',
        ])
          Object.defineProperty(Liar.prototype, key, { get: lie });
        Liar.prototype[Symbol.iterator] = () => lie()[Symbol.iterator]();
        return value;
      };
      const { buffer } = new Uint8Array([1, 2, 3, 4]);
      const kinds = [
        [Array, 1, 2],
        [Array, 1n, undefined],
        [Date, 1e12],
        [Map, [[1, 'one']]],
        [Set, [1, 2]],
        [RegExp, 'a+', 'g'],
        [Uint16Array, buffer, 2],
        [DataView, buffer, 1, 2],
        [ArrayBuffer, 3],
      ];
      const [url, ...results] = await sender.submit(
        new Echo([[URL, 'https://a.example/b'], ...kinds].map((kind) => overriding(...kind))),
      );
      const bytesOf = (view) => [...new Uint8Array(view.buffer, view.byteOffset, view.byteLength)];
      const shown = (value) => (value instanceof DataView ? bytesOf(value) : value);
      expect(url.href).to.equal('https://a.example/b');
      expect(results.map(shown)).to.deep.equal(
        kinds.map(([base, ...args]) => shown(new base(...args))),
      );
    },
  },

  'sends a message as it was when it was submitted': {
    needs,
    async run({ sender }) {
      const value = { list: [1], bytes: new Uint8Array(5000) };
      const pending = sender.submit(new Echo(value));
      value.list.push(2);
      value.bytes[0] = 9;
      expect(await pending).to.deep.equal({ list: [1], bytes: new Uint8Array(5000) });
    },
  },

  'fails only the call with a function, symbol or cycle, and names the path': {
    needs,
    async run({ sender }) {
      const cycle = { list: [] };
      cycle.list.push(cycle);
      const good = sender.submit(new Echo('good'));
      const error = await failure(
        sender.submit(new Echo({ on() {} })),
        'invalid',
        /message\.value\.on" is a function/,
      );
      expect(error.mayHaveRun).to.equal(false);
      await failure(
        sender.submit(new Echo([Symbol()])),
        'invalid',
        /message\.value\[0\]" is a symbol/,
      );
      await failure(
        sender.submit(new Echo(cycle)),
        'invalid',
        /message\.value\.list\[0\]" is a cycle/,
      );
      expect(await good).to.equal('good');
    },
  },

  'fails a result that cannot be sent, as having run': {
    needs,
    async run({ sender }) {
      const error = await failure(
        sender.submit(new Act('returnFunction')),
        'invalid',
        /result\.nested\[0\]/,
      );
      expect(error.mayHaveRun).to.equal(true);
    },
  },
};
