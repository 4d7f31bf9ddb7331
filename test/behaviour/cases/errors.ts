import { expect } from 'chai';
import { MessagingError } from '../../../index';
import { failure, rejection } from '../../support/expectations';
import { Act, NotFound } from '../service';

export const errors = {
  async 'keeps the name, message and code, and does not take the code for ours'({ sender }) {
    const error = await rejection(sender.submit(new Act('throwCoded')));
    expect(error).to.be.instanceOf(RangeError).and.not.instanceOf(MessagingError);
    expect(error).to.include({ name: 'RangeError', message: 'Too far', code: 'timeout' });
  },

  async 'carries stack and cause only inside one application'({ sender, can }) {
    const error = await rejection(sender.submit(new Act('throwCoded')));
    expect(error.stack.includes('throwCoded')).to.equal(!can.network);
    expect(error.cause?.message).to.equal(can.network ? undefined : 'root');
    if (can.encodes) expect(error).not.to.have.property('secret');
  },

  'carries stack and cause anywhere if the receiver asks': {
    receiverOptions: { exposeStacks: true },
    async run({ sender }) {
      const error = await rejection(sender.submit(new Act('throwCoded')));
      expect(error.stack).to.include('throwCoded');
      expect(error.cause.message).to.equal('root');
    },
  },

  async 'keeps the class and fields of a listed error'({ sender }) {
    const error = await rejection(sender.submit(new Act('throwListed', 'user 7')));
    expect(error).to.be.instanceOf(NotFound).and.include({ key: 'user 7', message: 'No user 7' });
  },

  'gives an error as its nearest listed class, with the fields that can be sent, unmasked': {
    receiverOptions: { maskErrors: true },
    async run({ sender, can }) {
      const error = await rejection(sender.submit(new Act('throwSubclass', 'user 7')));
      expect(error)
        .to.be.instanceOf(NotFound)
        .and.deep.include({ key: 'user 7', since: new Date(0) });
      expect('retry' in error).to.equal(!can.encodes);
    },
  },

  async 'passes on a thrown primitive or plain object'({ sender }) {
    for (const value of ['text', 0, false, null, undefined, { code: 404, at: new Date(0) }]) {
      expect(await rejection(sender.submit(new Act('throw', value)))).to.deep.equal(value);
    }
  },

  async 'keeps the code of a MessagingError that the handler made'({ sender }) {
    const error = await failure(
      sender.submit(new Act('throwOurs', 'unauthorized')),
      'unauthorized',
    );
    expect(error.mayHaveRun).to.equal(true);
  },

  async 'wraps the failure of a call that the handler made'({ sender }) {
    const error = await failure(sender.submit(new Act('callNobody')), 'failed', /Unhandled/);
    expect(error.mayHaveRun).to.equal(true);
    expect(error.cause).to.be.instanceOf(MessagingError).and.include({ code: 'unavailable' });
  },

  'masks the errors that are neither listed nor ours': {
    needs: ['limits'],
    receiverOptions: { maskErrors: true },
    async run({ sender, far }) {
      const masked = await rejection(sender.submit(new Act('throwCoded')));
      expect(masked.message).to.equal('internal error');
      expect(masked).not.to.have.any.keys('code', 'cause');
      await far.saw('onError Too far');
      expect((await rejection(sender.submit(new Act('throw', 'secret')))).message).to.equal(
        'internal error',
      );
      expect(await rejection(sender.submit(new Act('throwListed', 'x')))).to.be.instanceOf(
        NotFound,
      );
      await failure(sender.submit(new Act('throwOurs', 'invalid')), 'invalid');
    },
  },
};
