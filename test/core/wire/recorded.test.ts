// recorded/version-1.txt is a conversation in version 1 of the protocol. It must never change.
// A line starts with > for a frame to the receiver, and with < for one from it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import {
  Configurator,
  MessageReceiver,
  MessageSender,
  WireDispatcher,
  WireObserver,
} from '../../../index';
import {
  Act,
  CLASSES,
  Count,
  Echo,
  Hold,
  NotFound,
  Service,
  Unhandled,
  User,
} from '../../behaviour/service';
import { closing } from '../../support/cleanup';
import { collect, failure, rejection, until } from '../../support/expectations';

const RECORDING = readFileSync(join(__dirname, 'recorded/version-1.txt'), 'utf8')
  .trim()
  .split('\n');

const VALUES = [
  undefined,
  NaN,
  -0,
  -255n,
  new Date(0),
  new Map([[1, new Set(['a'])]]),
  /a+/g,
  new URL('app://a/b'),
  new Uint16Array([1]),
  new User('Ada'),
  { $cp: 1 },
];

/** The sender's part of the conversation. */
async function converse(sender) {
  sender.configure(Configurator.sender().classes(CLASSES));
  expect(await sender.submit(new Echo(VALUES), { headers: { locale: 'pt' } })).to.deep.equal(
    VALUES,
  );
  expect(await sender.submit(new Echo(new Uint8Array(1024).fill(7)))).to.deep.equal(
    new Uint8Array(1024).fill(7),
  );
  expect(await rejection(sender.submit(new Act('throwListed', 'key')))).to.be.instanceOf(NotFound);
  await failure(sender.submit(new Unhandled()), 'no_handler');
  expect(await collect(sender.stream(new Count(1)))).to.deep.equal([0]);
  const controller = new AbortController();
  const held = sender.submit(new Hold('a'), { signal: controller.signal, timeout: 60_000 });
  controller.abort();
  await failure(held, 'cancelled');
}

const toLines = (frame) =>
  typeof frame === 'string'
    ? frame.split('\n')
    : [`bytes ${Buffer.from(frame).toString('base64')}`];
const toFrame = (line) => (line.startsWith('bytes ') ? Buffer.from(line.slice(6), 'base64') : line);

/** Without what differs from run to run, and without the wording of errors. */
function essence(line) {
  // A client offers the newest version that it speaks.
  line = line.replace(/"version":\d+,"key"/, '"key"');
  const varies = (key, value) =>
    ['key', 'call', 'timeout', 'message'].includes(key) ? typeof value : value;
  return line.startsWith('bytes ') ? line : JSON.parse(line, varies);
}

/** Plays one side of the recording, and expects the other from the engine. */
async function replay(played, events, sent) {
  // Credit is given whenever the reader gets to it.
  const isTimed = (line) => !line.includes('rpc.credit');
  for (const line of RECORDING) {
    if (line[0] === played) {
      events.frame(toFrame(line.slice(2)));
    } else if (isTimed(line)) {
      await until(() => sent.some(isTimed), line);
      expect(essence(sent.splice(0, sent.findIndex(isTimed) + 1).pop())).to.deep.equal(
        essence(line.slice(2)),
      );
    }
  }
}

describe('version 1 of the protocol', () => {
  const traits = { binary: true, network: true };
  const linkTo = (sent) => ({ send: (frame) => sent.push(...toLines(frame)), close() {} });

  it('is what a receiver understands and answers', async () => {
    const [sent, log] = [[], []];
    let events;
    const listen = (acceptor) => void (events = acceptor.accept(linkTo(sent)));
    closing(
      new MessageReceiver(new WireObserver({ ...traits, listen }, { maxTotalBytes: 2 ** 30 })),
    ).configure(new Service((event) => log.push(event)).configuration());
    await replay('>', events, sent);
    expect(log).to.include('aborted a: cancelled');
  });

  it('is what a sender says and understands', async () => {
    const sent = [];
    let events;
    const connect = (given) => ((events = given), linkTo(sent));
    const sender = closing(new MessageSender(new WireDispatcher({ ...traits, connect })));
    await Promise.all([converse(sender), replay('<', events, sent)]);
  });
});
