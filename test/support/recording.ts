// Plays the recorded conversations of the protocol. A line starts with > for a frame to the receiver,
// and with < for one from it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { MessageReceiver, MessageSender, WireDispatcher, WireObserver } from '../../index';
import { closing } from './cleanup';
import { until } from './expectations';

const toLines = (frame) =>
  typeof frame === 'string'
    ? frame.split('\n')
    : [`bytes ${Buffer.from(frame).toString('base64')}`];
const toFrame = (line) =>
  line.startsWith('bytes') ? Uint8Array.from(Buffer.from(line.slice(6), 'base64')) : line;

/** Without what differs from run to run, and without the wording of errors. */
function essence(line) {
  if (line.startsWith('bytes')) return line.trim();
  const varies = (key, value) =>
    ['key', 'call', 'timeout', 'message'].includes(key) ? typeof value : value;
  // A client offers the newest version that it speaks.
  return JSON.parse(line.replace(/"version":\d+,"key"/, '"key"'), varies);
}

const STREAM_ID = /(?<="stream":|"(?:ReadableStream|AsyncIterable)","v":)\d+/;

/** Plays one side of the recording, and expects the other from the engine. */
async function replay(recording, played, events, sent) {
  // A call's credit is given whenever the reader gets to it.
  const isTimed = (line) => !line.includes('"rpc.credit","params":{"id"');
  // The engine picks the ids of its own streams.
  const ids = new Map();
  const withIds = (line) => line.replace(STREAM_ID, (id) => ids.get(id) ?? id);
  for (const line of recording) {
    if (line[0] === played) {
      events.frame(toFrame(withIds(line.slice(2))));
    } else if (isTimed(line)) {
      await until(() => sent.some(isTimed), line);
      const actual = sent.splice(0, sent.findIndex(isTimed) + 1).pop();
      if (/"(?:ReadableStream|AsyncIterable)"/.test(line))
        ids.set(STREAM_ID.exec(line)[0], STREAM_ID.exec(actual)?.[0]);
      expect(essence(actual)).to.deep.equal(essence(withIds(line.slice(2))));
    }
  }
}

/** Tries the engine as each end of a version's conversation. `afterServing` checks what the handlers saw. */
export function describeRecording(version, { traits, handlers, converse, afterServing }) {
  const file = join(__dirname, `../core/wire/recorded/version-${version}.txt`);
  const recording = () => readFileSync(file, 'utf8').trim().split('\n');
  const linkTo = (sent) => ({ send: (frame) => sent.push(...toLines(frame)), close() {} });
  const allTraits = { binary: true, network: true, ...traits };

  describe(`version ${version} of the protocol`, () => {
    it('is what a receiver understands and answers', async () => {
      const sent = [];
      let events;
      const listen = (acceptor) => void (events = acceptor.accept(linkTo(sent)));
      const observer = new WireObserver({ ...allTraits, listen }, { maxTotalBytes: 2 ** 30 });
      closing(new MessageReceiver(observer)).configure(handlers());
      await replay(recording(), '>', events, sent);
      afterServing?.();
    });

    it('is what a sender says and understands', async () => {
      const sent = [];
      let events;
      const connect = (given) => ((events = given), linkTo(sent));
      const sender = closing(new MessageSender(new WireDispatcher({ ...allTraits, connect })));
      await Promise.all([converse(sender), replay(recording(), '<', events, sent)]);
    });
  });
}
