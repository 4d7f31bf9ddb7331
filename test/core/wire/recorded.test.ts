// recorded/version-1.txt is a conversation in version 1 of the protocol. It must never change.
import { expect } from 'chai';
import { Configurator } from '../../../index';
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
import { collect, failure, rejection } from '../../support/expectations';
import { describeRecording } from '../../support/recording';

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

const log = [];

describeRecording(1, {
  handlers: () => new Service((event) => log.push(event)).configuration(),
  converse,
  afterServing: () => expect(log).to.include('aborted a: cancelled'),
});
