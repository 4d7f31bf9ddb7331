import { once } from 'node:events';
import { expect } from 'chai';
import { JSONRPCClient } from 'json-rpc-2.0';
import { Client } from 'rpc-websockets';
import { afterThis } from '../../support/cleanup';
import { range, rejection, until } from '../../support/expectations';
import { settle } from '../../support/memory-link';
import { rawSocket, serveWebSocket } from '../../support/websocket';

const call = (fields) => ({ jsonrpc: '2.0', method: 'Echo', params: { value: 1 }, ...fields });

describe('a JSON-RPC client that is not callpost', () => {
  async function connect(options?) {
    const served = await serveWebSocket(options);
    const raw = await rawSocket(served.url);
    return { ...served, ...raw, send: (value) => raw.ask(JSON.stringify(value)) };
  }

  it('may be json-rpc-2.0', async () => {
    const { socket } = await connect();
    const client = new JSONRPCClient((request) => socket.send(JSON.stringify(request)));
    socket.on('message', (data) => client.receive(JSON.parse(data)));
    expect(await client.request('Echo', { value: [1] })).to.deep.equal([1]);
    expect((await rejection(client.request('Nothing', {}))).code).to.equal(-32601);
    expect(await client.requestAdvanced([call({ id: 'a' }), call({ id: 'b' })])).to.have.length(2);
  });

  it('may be rpc-websockets', async () => {
    const client = new Client((await serveWebSocket()).url, { reconnect: false });
    afterThis(() => client.close());
    await once(client, 'open');
    expect(await client.call('Echo', { value: 'hi' })).to.equal('hi');
    expect((await client.call('shop.describe')).isInstance).to.equal(true);
  });

  it('gets its id back, and null for no result', async () => {
    const { send } = await connect();
    for (const id of [0, -1.5, '', 'text "', null]) {
      expect(await send(call({ id, params: undefined }))).to.deep.equal({
        jsonrpc: '2.0',
        id,
        result: null,
      });
    }
  });

  it('gets ordinary JSON, and cannot send tags or extensions', async () => {
    const { send, receiver } = await connect();
    const tag = { $cp: 'Undefined' };
    expect(
      (await send(call({ id: 1, params: { value: tag }, stream: true, timeout: 0 }))).result,
    ).to.deep.equal(tag);
    const data = {
      at: new Date(0),
      big: 10n,
      map: new Map([[1, new Set([2])]]),
      bytes: new Uint8Array([1]),
      nan: NaN,
      no: undefined,
    };
    receiver.use({ handle: async () => ({ data }) });
    expect((await send(call({ id: 2 }))).result).to.deep.equal({
      at: '1970-01-01T00:00:00.000Z',
      big: '10',
      map: [[1, [2]]],
      bytes: 'AQ==',
      nan: null,
    });
  });

  it('gets the error codes of the specification', async () => {
    const { ask, send } = await connect();
    const outcome = ({ id, error }) => [id, error.code];
    expect(outcome(await ask('{"jsonrpc":'))).to.deep.equal([null, -32700]);
    const CASES = [
      [[], null, -32600],
      [7, null, -32600],
      [call({ method: 1 }), null, -32600],
      [call({ id: {} }), null, -32600],
      [call({ id: 1, jsonrpc: '1.0' }), 1, -32600],
      [call({ id: 2, params: 'text' }), 2, -32600],
      [call({ id: 3, method: 'rpc.hello' }), 3, -32601],
      [call({ id: 4, params: [1] }), 4, -32602],
      [call({ id: 5, method: 'Order' }), 5, -32602],
      [call({ id: 6, method: 'Act', params: { act: 'returnFunction' } }), 6, -32603],
      [call({ id: 7, method: 'Act', params: { act: 'throw', value: { code: 404 } } }), 7, 404],
    ];
    for (const [request, ...expected] of CASES)
      expect(outcome(await send(request))).to.deep.equal(expected);
    expect(
      (await send(call({ id: 8, method: 'Act', params: { act: 'throwCoded' } }))).error,
    ).to.deep.equal({
      code: -32000,
      message: 'Too far',
      data: { name: 'RangeError', message: 'Too far', code: 'timeout' },
    });
  });

  it('gets nothing for notifications, whose failures go to onError', async () => {
    const { socket, send, errors } = await connect();
    for (const value of [call(), call({ method: 'Nothing' }), [call(), call()]])
      socket.send(JSON.stringify(value));
    expect((await send(call({ id: 'last' }))).id).to.equal('last');
    expect(errors.map((error) => error.code)).to.deep.equal(['no_handler']);
  });

  it('gets -32601 for an unknown method, whatever its params', async () => {
    const { ask } = await connect({ maxDepth: 3 });
    const deep = (depth) => `{"a":${'['.repeat(depth)}${']'.repeat(depth)}}`;
    for (const params of [
      '[1]',
      'null',
      '"text"',
      '{"a":9007199254740993}',
      deep(9),
      deep(50_000),
    ]) {
      const { id, error } = await ask(
        `{"jsonrpc":"2.0","id":1,"method":"Nothing","params":${params}}`,
      );
      expect([id, error.code], params.slice(0, 30)).to.deep.equal([1, -32601]);
    }
  });

  it('gets a numeric id back with all its digits, alone and in a batch', async () => {
    const { socket, read } = await connect();
    const request = (id) =>
      `{"params":{"id":1,"value":"\\"id\\":2"},"jsonrpc":"2.0","method":"Echo", "id" : ${id}}`;
    const idsIn = (text) => [...text.matchAll(/"2.0","id":([^,]+)/g)].map(([, id]) => id);
    const ids = [
      '1734567890123456789',
      '-0.12345678901234567890123',
      '1e999',
      '"9007199254740993"',
    ];
    for (const id of ids)
      expect(idsIn((socket.send(request(id)), await read()))).to.deep.equal([id]);
    socket.send(`[${ids.map(request).join(', ')}]`);
    expect(idsIn(await read())).to.deep.equal(ids);
  });

  it('has a number in its params refused, if that would arrive changed', async () => {
    const { ask } = await connect();
    const request = (number) =>
      `{"jsonrpc":"2.0","id":1,"method":"Echo","params":{"value":[${number}]}}`;
    const EXACT = [
      '9007199254740992',
      '1152921504606846976',
      '0.10000000000000001',
      '5e-324',
      '495.43508911132812',
      '0e999',
    ];
    for (const number of [...EXACT, `${2 ** -44}`, `${Math.PI * 1e30}`, '1.50000000000000000000'])
      expect((await ask(request(number))).result, number).to.deep.equal([Number(number)]);
    for (const number of [
      '9007199254740993',
      '-1734567890123456789',
      '1e999',
      '1e-999',
      '0.1234567890123456789',
    ]) {
      const { error } = await ask(request(number));
      expect([error.code, error.message.includes(number)]).to.deep.equal([-32602, true]);
    }
    const batch = await ask(
      `[${request(1)},${request('9007199254740993')},${request('"9007199254740993"')}]`,
    );
    expect(batch.map(({ result, error }) => result ?? error.code)).to.deep.equal([
      [1],
      -32602,
      ['9007199254740993'],
    ]);
  });

  it('has each of many notifications run, in order, though it closes straight after them', async () => {
    const { socket, receiver } = await connect();
    const values = [];
    receiver.use({
      handle: async ({ data }) => (values.push(data.value), { data: await settle() }),
    });
    for (const value of range(1000)) socket.send(JSON.stringify(call({ params: { value } })));
    socket.close();
    await until(() => receiver.peers.length === 0);
    expect(values).to.deep.equal(range(1000));
  });

  it('is refused long nesting by its id, in silence for a notification, and though it is malformed', async () => {
    const { ask, socket, errors } = await connect();
    const deep = `{"jsonrpc":"2.0","method":"Echo","params":${'['.repeat(40_000)}${']'.repeat(40_000)}`;
    socket.send(`${deep}}`);
    expect(await ask(`${deep},"id":"last"}`)).to.nested.include({
      id: 'last',
      'error.data.code': 'too_large',
    });
    expect(errors.map(({ code }) => code)).to.deep.equal(['too_large']);
    const colons = `{"${'k'.repeat(1e6)}"${':'.repeat(1e6)}${'['.repeat(300)}`;
    expect(await ask(colons)).to.nested.include({ id: null, 'error.data.code': 'too_large' });
  });

  it('gets one array for a batch, in order, with an error for each bad member', async () => {
    const { send, receiver } = await connect();
    receiver.use({
      handle: (request, next) =>
        (request.type === 'Echo' ? settle() : Promise.resolve()).then(() => next(request)),
    });
    const replies = await send([call({ id: 1 }), call(), 5, call({ id: 1, method: 'Nothing' })]);
    expect(replies.map(({ id, result, error }) => `${id} ${result ?? error.code}`)).to.deep.equal([
      '1 1',
      'null -32600',
      '1 -32601',
    ]);
  });

  it('may send indented JSON, a byte-order mark or a binary frame', async () => {
    const { ask } = await connect();
    const text = JSON.stringify(call({ id: 1 }), null, 2);
    for (const frame of [text, `\uFEFF${text}`, Buffer.from(text)])
      expect((await ask(frame)).result).to.equal(1);
  });

  it('is held to the limits', async () => {
    const { send, socket } = await connect({
      maxRunningCalls: 3,
      maxMessageBytes: 2000,
      maxDepth: 3,
    });
    expect((await send(call({ id: 1, params: { value: [[[1]]] } }))).error.message).to.include(
      'maxDepth',
    );
    expect(
      (await send(call({ id: 1, params: { value: 'x'.repeat(2000) } }))).error.message,
    ).to.include('maxMessageBytes');
    expect((await send(Array(4).fill(call({ id: 1 })))).error.message).to.include(
      'maxRunningCalls',
    );
    const long = call({ id: 1, method: 'Act', params: { act: 'returnText', value: 1500 } });
    expect((await send([long, long]))[1].error.data.code).to.equal('too_large');
    for (const name of 'abc')
      socket.send(JSON.stringify(call({ id: name, method: 'Hold', params: { name } })));
    expect((await send(call({ id: 1 }))).error.data.code).to.equal('overloaded');
    socket.send('x'.repeat(20_000));
    expect((await once(socket, 'close'))[0]).to.equal(1009);
  });

  it("is kept by the WebSocket's own pings while it answers them, and dropped when it does not", async () => {
    const { url, receiver } = await serveWebSocket({ pingInterval: 10, silenceTimeout: 500 });
    const [alive, mute] = [await rawSocket(url), await rawSocket(url, [], { autoPong: false })];
    await once(mute.socket, 'close');
    await until(() => receiver.peers.length === 1);
    expect([alive.socket.readyState, alive.frames]).to.deep.equal([alive.socket.OPEN, []]);
    expect(() => receiver.peers[0].sender).to.throw(/cannot be called/);
  });
});
