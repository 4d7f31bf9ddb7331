import { Socket } from 'node:net';
import { expect } from 'chai';
import fc from 'fast-check';
import { Sender, WebSocket } from 'ws';
import { takeLoneFrames } from '../../../transports/websocket/lone-frames';
import { settle } from '../../support/memory-link';

const frame = (data, opcode = 1, fin = true) =>
  Buffer.concat(Sender.frame(Buffer.from(data), { fin, opcode, mask: false }));

const DECOY = frame('decoy');

const KINDS = {
  text: (text) => [frame(text)],
  pong: (text) => [frame(text.slice(0, 20), 10)],
  // Bytes that look like a frame, inside another.
  decoy: () => [frame(DECOY, 2).subarray(0, 2), DECOY],
  fragments: (text) => [frame(text, 1, false), frame('', 0)],
  cut: (text) => [frame(text).subarray(0, 1), frame(text).subarray(1)],
  two: (text) => [Buffer.concat([frame(text), frame(text)])],
};

/** Feeds chunks to a client of ws, pausing it where `pauses` says, and returns what it has read. */
async function read(chunks, pauses, hasShortcut) {
  const [socket, webSocket, seen] = [new Socket(), new WebSocket(null, undefined, {}), []];
  let taken = 0;
  webSocket._isServer = false;
  webSocket.setSocket(socket, Buffer.alloc(0), { allowSynchronousEvents: true, maxPayload: 300 });
  webSocket.on('message', (data) => seen.push(String(data))).on('error', () => seen.push('error'));
  const take = (text) => (taken++, seen.push(text));
  if (hasShortcut) takeLoneFrames(webSocket, socket, { isMasked: false, maxPayload: 300 }, take);
  await settle();
  for (const [index, chunk] of chunks.entries()) {
    if (pauses[index]) webSocket.pause();
    else webSocket.resume();
    socket.push(Buffer.from(chunk));
    if (index % 2) await settle();
  }
  webSocket.resume();
  await settle();
  webSocket.terminate();
  return { seen, taken };
}

describe('the shortcut for lone frames', () => {
  it('reads what ws alone reads, however the bytes arrive', async () => {
    const text = fc.nat(320).map((length) => 'x'.repeat(length));
    const steps = fc.array(fc.tuple(fc.constantFrom(...Object.keys(KINDS)), text));
    let taken = 0;
    const property = fc.asyncProperty(steps, fc.array(fc.boolean()), async (all, pauses) => {
      const chunks = all.flatMap(([kind, text]) => KINDS[kind](text));
      const [plain, short] = [await read(chunks, pauses, false), await read(chunks, pauses, true)];
      expect(short.seen).to.deep.equal(plain.seen);
      taken += short.taken;
    });
    await fc.assert(property, { seed: 2, numRuns: 200 });
    expect(taken).to.be.above(20);
  });
});
