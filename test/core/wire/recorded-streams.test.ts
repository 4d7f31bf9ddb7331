// recorded/version-2.txt is a conversation in version 2 of the protocol. It must never change.
import { expect } from 'chai';
import { Configurator, codec, defineCall, transfer } from '../../../index';
import { collect, rejection } from '../../support/expectations';
import { describeRecording } from '../../support/recording';

const Echo = defineCall('echo');
const Upload = defineCall('upload');
const Download = defineCall('download');
const classes = {
  Query: codec(URLSearchParams, { encode: String, decode: (text) => new URLSearchParams(text) }),
};

async function* items(isFailing) {
  yield Uint8Array.of(1, 2);
  if (isFailing) throw new RangeError('Enough');
}

const handlers = () =>
  Configurator.receiver()
    .classes(classes)
    .message(Echo)
    .handle(({ value }) => value)
    .message(Upload)
    .handle(async ({ body }) => (await collect(body)).length)
    .message(Download)
    .handle(({ isWanted }) => ({ body: isWanted ? items(true) : new ReadableStream() }));

/** The sender's part of the conversation. */
async function converse(sender) {
  sender.configure(Configurator.sender().classes(classes));
  const file = new File(['text'], 'a.txt', { type: 'text/plain', lastModified: 7 });
  const value = [file, new URLSearchParams('a=1'), transfer(Uint8Array.of(3))];
  const [copy, query, moved] = await sender.submit(new Echo({ value }));
  expect([copy.name, await copy.text(), query.get('a'), moved[0]]).to.eql([
    'a.txt',
    'text',
    '1',
    3,
  ]);
  expect(await sender.submit(new Upload({ body: items(false) }))).to.equal(1);
  const { body } = await sender.submit(new Download({ isWanted: true }));
  expect((await body.next()).value).to.deep.equal(Uint8Array.of(1, 2));
  expect(await rejection(body.next())).to.be.instanceOf(RangeError);
  await (await sender.submit(new Download({ isWanted: false }))).body.cancel();
}

describeRecording(2, { traits: { transfers: true }, handlers, converse });
