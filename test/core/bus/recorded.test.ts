// recorded/bridge-1.txt is what two bridged buses of 1.0.0 said to each other. It must never change.
// A line starts with > for a message to the serving end, with < for one from it, and with "nats" for
// what natsBridge published.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { connectBus, pattern, serveBus } from '../../../core/bus';
import { MessageReceiver, MessageSender, WireDispatcher, WireObserver } from '../../../index';
import { natsBridge } from '../../../transports/nats';
import { heard, newBus } from '../../support/bus';
import { closing } from '../../support/cleanup';
import { until } from '../../support/expectations';
import { describeWithNats, startBroker } from '../../support/nats';

const LINES = readFileSync(join(__dirname, 'recorded/bridge-1.txt'), 'utf8').trim().split('\n');
const ALL = { in: pattern('>'), out: pattern('>') };
const DATA = { at: new Date(0) };
const HEADERS = { locale: 'pt', 'local-only': 'stays' };

/** A message without the values that differ from run to run. */
function essence(line) {
  const isRandom = (key, value) =>
    ['key', 'call', 'link', 'stamp', 'time'].includes(key) ||
    (key === 'id' && typeof value === 'string');
  // A client offers the newest version that it speaks.
  return JSON.parse(line.replace(/"version":\d+,"key"/, '"key"'), (key, value) =>
    key === 'path' ? value.length : isRandom(key, value) ? typeof value : value,
  );
}

// Credit is given whenever the reader gets to it.
const isTimed = (line) => !line.includes('rpc.credit');
const linkIn = (line) => /"link":"(\w+)"/.exec(line)?.[1];
const linkTo = (sent) => ({
  send: (frame) => sent.push(...frame.split('\n').filter(isTimed)),
  close() {},
});

/** Plays one side of the recording, and expects the other from the engine. */
async function replay(played, events, sent) {
  const expected = LINES.filter((line) => /^[<>]/.test(line) && line[0] !== played);
  const said = [];
  const [recordedLink] = LINES.flatMap((line) => linkIn(line) ?? []);
  for (const line of LINES.filter((one) => /^[<>]/.test(one))) {
    if (line[0] === played) {
      const [link = recordedLink] = said.flatMap((one) => linkIn(one) ?? []);
      events.frame(line.slice(2).replace(recordedLink, link));
    } else if (isTimed(line)) {
      await until(() => sent.length > 0, line);
      said.push(sent.shift());
    }
  }
  expect(said.map(essence)).to.deep.equal(
    expected.filter(isTimed).map((line) => essence(line.slice(2))),
  );
}

describe("a bridge's messages of 1.0.0", () => {
  it('are what the serving end understands and answers', async () => {
    const bus = newBus({ name: 'server' });
    const [sent, orders] = [[], []];
    bus.subscribe(pattern('orders.*'), (data, { headers, publisher }) => {
      orders.push([data, headers, publisher.name]);
      bus.publish('job', 7n);
    });
    let events;
    const listen = (acceptor) => void (events = acceptor.accept(linkTo(sent)));
    serveBus(
      bus,
      closing(new MessageReceiver(new WireObserver({ listen }, { maxTotalBytes: 2 ** 30 }))),
      ALL,
    );
    await replay('>', events, sent);
    expect(orders).to.deep.equal([[DATA, { locale: 'pt' }, 'client']]);
  });

  it('are what the connecting end says and understands', async () => {
    const bus = newBus({ name: 'client' });
    const [sent, jobs] = [[], []];
    const work = bus.subscribe('job', (job) => (jobs.push(job), work.dispose()), {
      group: 'workers',
    });
    let events;
    const connect = (given) => ((events = given), linkTo(sent));
    const bridge = connectBus(
      bus,
      closing(new MessageSender(new WireDispatcher({ connect }))),
      ALL,
    );
    const publish = () => bus.publish('orders.placed', DATA, { headers: HEADERS });
    await Promise.all([bridge.synced().then(publish), replay('<', events, sent)]);
    expect(jobs).to.deep.equal([7n]);
  });

  describeWithNats('over NATS', () => {
    it('are what natsBridge publishes and understands', async () => {
      const [, subject, text] = /^nats (\S+) (.*)/.exec(LINES.at(-1));
      const connection = await (await startBroker()).connect();
      const bus = newBus({ name: 'client' });
      const orders = heard(bus, 'orders.placed');
      await natsBridge(bus, connection, ALL).synced();
      connection.publish(subject, text);
      await until(() => orders.length > 0);
      expect(orders).to.deep.equal([DATA]);

      const published = connection.subscribe(subject, { max: 1 });
      bus.publish('orders.placed', DATA, { headers: HEADERS });
      const { value: message } = await published[Symbol.asyncIterator]().next();
      expect(essence(message.string())).to.deep.equal(essence(text));
    });
  });
});
