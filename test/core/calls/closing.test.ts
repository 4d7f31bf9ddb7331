import { expect } from 'chai';
import { MessageReceiver } from '../../../index';
import { rejection } from '../../support/expectations';

describe('closing a receiver', () => {
  it('closes its observer even if that fails to stop', async () => {
    const failure = new Error('cannot stop');
    let isClosed = false;
    const receiver = new MessageReceiver({
      observe() {},
      stop: () => Promise.reject(failure),
      close: () => void (isClosed = true),
    });
    expect(await rejection(receiver.close())).to.equal(failure);
    expect(isClosed).to.equal(true);
  });
});
