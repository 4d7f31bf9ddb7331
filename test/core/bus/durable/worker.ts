// A producer or consumer that the crash test kills. It notes in a file what it has seen succeed.
import { appendFileSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import Database from 'libsql';
import { MessageBus } from '../../../../core/bus';
import { jetStreamStore } from '../../../../stores/jetstream';
import { sqliteStore } from '../../../../stores/sqlite';

const [role, place, log] = process.argv.slice(2);

async function openStore() {
  if (place.endsWith('.db')) return sqliteStore(new Database(place), { pollInterval: 20 });
  const patience = { maxReconnectAttempts: 600, reconnectTimeWait: 50, waitOnFirstConnect: true };
  return jetStreamStore(await connect({ servers: place, ...patience }));
}

async function produce(bus, lane) {
  for (let n = 0; n < 2000; n++) {
    const name = `${process.pid}-${lane}-${n}`;
    await bus.enqueue('job', name).then(
      () => appendFileSync(log, `${name}\n`),
      () => turn(),
    );
  }
}

async function consume(name) {
  if (name === 'poison') process.kill(process.pid, 'SIGKILL');
  await turn();
  appendFileSync(log, `${name}\n`);
}

void openStore().then((store) => {
  const bus = new MessageBus({ store });
  if (role === 'producer') for (let lane = 0; lane < 16; lane++) void produce(bus, lane);
  else
    bus.subscribe('job', consume, {
      durable: role,
      concurrency: 32,
      lease: 1000,
      retries: role === 'wary' ? 2 : 10,
    });
});
// So that it outlives no test.
process.stdin.resume().on('end', () => process.exit());
