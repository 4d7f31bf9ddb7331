import { expect } from 'chai';
import { Configurator, Retry } from '../../../index';
import { failure, until } from '../../support/expectations';
import { Act, Describe, Echo, Hold, HoldOnce, Service } from '../service';

const needs = ['twoWay'];

/** Lets the far end call this sender, and gives its peer's id. */
async function serve(sender, log = (_event) => {}) {
  sender.receiver.configure(new Service(log).configuration());
  return (await sender.submit(new Describe())).peer;
}

export const peers = {
  'lets a handler call its caller, and stream from it': {
    needs,
    async run({ sender }) {
      await serve(sender);
      expect(await sender.submit(new Act('callBack', 7n))).to.equal(7n);
      expect(await sender.submit(new Act('streamBack', 3000))).to.equal((3000 * 2999) / 2);
    },
  },

  'serves no call back until sender.receiver is configured': {
    needs,
    async run({ sender }) {
      const error = await failure(sender.submit(new Act('callBack')), 'failed');
      expect(error.cause.code).to.equal('no_handler');
    },
  },

  'lists clients as they come and go, and calls the one that is meant': {
    needs,
    async run({ sender, connect, far }) {
      const other = connect();
      other.receiver.configure(
        Configurator.receiver()
          .message(Echo)
          .handle(() => 'other'),
      );
      const ids = [await serve(sender), (await other.submit(new Describe())).peer];
      await far.saw('connected', 2);
      expect(await far.peerIds()).to.have.members(ids);
      expect([await far.askPeer(ids[0], 'first'), await far.askPeer(ids[1])]).to.deep.equal([
        'first',
        'other',
      ]);
      await other.close();
      await far.saw('disconnected');
      expect(await far.peerIds()).to.deep.equal([ids[0]]);
    },
  },

  'settles the calls of both directions when a peer is closed, and connects anew': {
    needs,
    async run({ sender, far }) {
      const events = [];
      const id = await serve(sender, (event) => events.push(event));
      const there = failure(sender.submit(new Hold('there')), 'disconnected');
      const here = far.holdPeer(id, 'here');
      await far.saw('started there');
      await until(() => events.includes('started here'));
      await far.closePeer(id);
      expect((await there).mayHaveRun).to.equal(true);
      expect(await here).to.equal('disconnected');
      await far.saw('aborted there: disconnected');
      await until(() => events.includes('aborted here: disconnected'));
      expect((await sender.submit(new Describe())).peer).not.to.equal(id);
      expect(await far.count('started there')).to.equal(1);
    },
  },

  'runs once across a lost link, with Retry and Idempotent': {
    needs,
    async run({ sender, far }) {
      const id = await serve(sender);
      sender.use(Retry(3));
      const pending = sender.submit(new HoldOnce('a'));
      await far.saw('started a');
      await far.closePeer(id);
      await far.release('a');
      expect(await pending).to.equal('released a');
      expect([await far.count('started'), await far.count('aborted')]).to.deep.equal([1, 0]);
    },
  },

  async 'does not share a run with another client that sends the same id'({
    sender,
    connect,
    far,
  }) {
    const other = connect();
    for (const each of [sender, other]) {
      each.use({
        submit: (request, next) => next(Object.defineProperty(request, 'id', { value: 'same' })),
      });
    }
    const pending = [sender.submit(new HoldOnce('a')), other.submit(new HoldOnce('b'))];
    await far.saw('started', 2);
    await far.release('a');
    await far.release('b');
    expect(await Promise.all(pending)).to.deep.equal(['released a', 'released b']);
  },

  'says so where calls cannot come back': {
    unless: 'passesGateway',
    async run({ sender, can }) {
      if (can.twoWay) return expect(sender.receiver.peers).to.deep.equal([]);
      expect(() => sender.receiver).to.throw(/no link on which calls can come back/);
      await failure(sender.submit(new Act('callBack')), 'unavailable', /cannot be called/);
    },
  },
};
