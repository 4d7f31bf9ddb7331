// A producer or consumer that the crash test kills. It notes in a file what it has seen succeed.
import { appendFileSync } from 'node:fs';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import Database from 'libsql';
import { MessageBus } from '../../../../core/bus';
import { jetStreamStore } from '../../../../stores/jetstream';
import { sqliteStore } from '../../../../stores/sqlite';

const [role, place, log] = process.argv.slice(2);

// "old" and "new" are two releases of one service.
const ROLES = {
  old: { durable: 'mail', topics: ['job'] },
  new: { durable: 'mail', topics: ['job', 'extra'] },
  stock: { durable: 'stock', topics: ['job'] },
  wary: { durable: 'wary', topics: ['job'] },
};

async function openStore() {
  if (place.endsWith('.db')) return sqliteStore(new Database(place), { pollInterval: 20 });
  const patience = { maxReconnectAttempts: 600, reconnectTimeWait: 50, waitOnFirstConnect: true };
  const servers = place.split(',');
  return jetStreamStore(await connect({ servers, ...patience }), { replicas: servers.length });
}

async function produce(bus, lane) {
  for (let n = 0; n < 2000; n++) {
    const topic = n % 4 ? 'job' : 'extra';
    const name = `${topic} ${process.pid}-${lane}-${n}`;
    await bus.enqueue(topic, name).then(
      () => appendFileSync(log, `${name}\n`),
      () => sleep(20),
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
    bus.subscribe(ROLES[role].topics, consume, {
      durable: ROLES[role].durable,
      concurrency: 32,
      lease: 1000,
      retries: role === 'wary' ? 1 : 3,
    });
  process.on('SIGTERM', () => void bus.close({ timeout: 100 }).then(() => process.exit()));
});
// So that it outlives no test.
process.stdin.resume().on('end', () => process.exit());
