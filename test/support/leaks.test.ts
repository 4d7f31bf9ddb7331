// What test/behaviour/cases/planted.ts leaves out: the leaks that only Node can plant.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect } from 'chai';
import * as source from '../../index';
import { afterThis } from './cleanup';
import { rejection } from './expectations';
import { watchTimers } from './leaks';
import { Ping, never } from './local';
import { scratchFolder, start } from './programs';

describe('the timer check', () => {
  let timers;
  beforeEach(() => {
    timers = watchTimers();
    afterThis(timers.restore);
  });

  async function expectFoundUntil(stop) {
    try {
      expect((await rejection(timers.expectNone(2))).message).to.include('no timer is left');
    } finally {
      await stop();
    }
    await timers.expectNone();
  }

  for (const [copy, load] of Object.entries({
    source: () => source,
    build: () => createRequire(__filename)('callpost'),
  })) {
    it(`finds the timeout of a call that never ends, in the ${copy}`, async () => {
      const { Configurator, eventReceiver, eventSender } = load();
      const [receiver, sender] = [eventReceiver('leaks'), eventSender('leaks')];
      receiver.configure(Configurator.receiver().message(Ping).handle(never));
      const ended = rejection(sender.submit(new Ping(), { timeout: 60_000 }));
      await expectFoundUntil(() => Promise.all([receiver.close({ timeout: 0 }), ended]));
      await sender.close();
    });
  }

  it('finds a bare setTimeout', async () => {
    const id = setTimeout(() => {}, 60_000);
    await expectFoundUntil(() => clearTimeout(id));
  });
});

describe('the handle check', () => {
  for (const [handle, code] of Object.entries({
    TCPServerWrap: "require('node:net').createServer().listen(0, '127.0.0.1')",
    Timeout: 'setInterval(() => {}, 1000)',
  })) {
    it(`fails a run that passes but leaves a ${handle}`, async () => {
      const file = join(scratchFolder(), 'leaky.cjs');
      writeFileSync(file, `it('leaks', () => void ${code});`);
      const mocha = start(process.execPath, [require.resolve('mocha/bin/mocha.js'), file], {
        env: { EXIT_PATIENCE: '50' },
      });
      afterThis(() => mocha.kill('SIGINT'));
      await mocha.line(/1 passing/);
      expect(await mocha.exited).to.equal(1);
      expect(mocha.errors()).to.match(new RegExp(`Leaked handles.*${handle}`));
    });
  }
});
