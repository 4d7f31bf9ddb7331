// One suite for every transport. A case runs wherever the sender does, so it uses nothing of Node.
import { expect } from 'chai';
import { Configurator } from '../../index';
import { rejection } from '../support/expectations';
import { LeakWatch, watchTimers } from '../support/leaks';
import { calls } from './cases/calls';
import { cancellation } from './cases/cancellation';
import { closing } from './cases/closing';
import { errors } from './cases/errors';
import { files } from './cases/files';
import { limits } from './cases/limits';
import { peers } from './cases/peers';
import { planted } from './cases/planted';
import { streams } from './cases/streams';
import { values } from './cases/values';
import { CLASSES } from './service';

/** What a transport with connections on the wire engine can do. A fixture takes off what it cannot. */
export const CONNECTED = {
  encodes: true,
  limits: true,
  twoWay: true,
  waits: true,
  tellsWhy: true,
  knowsNames: true,
};

/** What HTTP can do. */
export const OVER_HTTP = {
  encodes: true,
  limits: true,
  network: true,
  knowsNames: true,
  pacedByLink: true,
};

const QUICK_RECONNECT = { reconnect: { delay: 5, maxDelay: 20 } };

const GROUPS = {
  calls,
  values,
  errors,
  cancellation,
  streams,
  files,
  peers,
  limits,
  closing,
  planted,
};

/** Declares the cases that a transport with these abilities must pass. `run(group, title)` runs one. */
export function behavesLikeEveryTransport(can, run) {
  for (const [group, cases] of Object.entries(GROUPS)) {
    describe(group, () => {
      for (const [title, { needs = [], unless }] of Object.entries(cases)) {
        if (needs.every((ability) => can[ability]) && !can[unless])
          it(title, () => run(group, title));
      }
    });
  }
}

/**
 * Runs one case, and checks that it leaves nothing behind.
 * A fixture is `{ can, far, makeSender(address, options) }`.
 */
export async function runCase(fixture, group, title) {
  const testCase = GROUPS[group][title];
  if (!testCase.failsWith) return runChecked(fixture, testCase);
  try {
    expect((await rejection(runChecked(fixture, testCase))).message).to.match(testCase.failsWith);
  } finally {
    testCase.tidy?.();
  }
}

async function runChecked({ can, far, makeSender }, testCase) {
  const { run = testCase, receiverOptions = {}, senderOptions = {}, tries = {} } = testCase;
  const leaks = new LeakWatch();
  const senders = [];
  const timers = watchTimers();
  await far.begin();
  try {
    const address = await far.open(receiverOptions);
    const connect = (options = senderOptions) => {
      const sender = makeSender(address, { ...(can.waits && QUICK_RECONNECT), ...options });
      sender.configure(Configurator.sender().classes(CLASSES));
      senders.push(sender);
      return watched(sender, leaks);
    };
    await run({ can, far, connect, sender: connect() });
    await leaks.expectCollected(tries.sent);
    await far.expectNoLeak(tries.received);
  } finally {
    try {
      await Promise.all(senders.map((sender) => sender.close()));
      await far.end(tries.farTimers);
      await timers.expectNone(tries.timers);
    } finally {
      timers.restore();
    }
  }
}

function watched(sender, leaks) {
  for (const method of ['submit', 'stream']) {
    const original = sender[method].bind(sender);
    sender[method] = (message, options) => {
      leaks.watch(`the sent ${message.constructor.name}`, message);
      return original(message, options);
    };
  }
  return sender;
}
