import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { afterThis } from './cleanup';
import { until } from './expectations';
import { freePorts } from './ports';
import { describeWith, onPath, scratchFolder, start } from './programs';

const program = onPath('nats-server');
const HOW = 'the NATS tests need nats-server. Run `apt-get install nats-server`.';

export const describeWithNats = (title, body) => describeWith(program, HOW, title, body);

/** A nats-server of the test's own, on loopback. After `kill`, `start` brings it back as it was. */
export class Broker {
  #folder = scratchFolder();
  #process;
  #connections = [];
  port = -1;

  constructor(settings = '') {
    writeFileSync(join(this.#folder, 'settings'), settings);
  }

  get url() {
    return `127.0.0.1:${this.port}`;
  }

  async start() {
    const flags = ['-a', '127.0.0.1', '-p', `${this.port}`, '-js', '-sd', this.#folder];
    this.#process = start(program, [...flags, '-c', join(this.#folder, 'settings')]);
    const crashed = this.#process.exited.then(() =>
      Promise.reject(new Error(this.#process.errors())),
    );
    crashed.catch(() => {});
    while (!this.#process.errors().includes('Server is ready')) {
      await Promise.race([once(this.#process.child.stderr, 'data'), crashed]);
    }
    this.port = Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(this.#process.errors())[1]);
    return this;
  }

  /** Rewrites the settings, and makes the running broker read them. */
  async reload(settings) {
    const reloads = () => this.#process.errors().split('Reloaded server configuration').length;
    const before = reloads();
    writeFileSync(join(this.#folder, 'settings'), settings);
    this.#process.child.kill('SIGHUP');
    while (reloads() === before) await once(this.#process.child.stderr, 'data');
  }

  async connect(options = {}) {
    const patience = { maxReconnectAttempts: 600, reconnectTimeWait: 50, reconnectJitter: 0 };
    const connection = await connect({ servers: this.url, ...patience, ...options });
    this.#connections.push(connection);
    return connection;
  }

  kill(signal?) {
    return this.#process.kill(signal);
  }

  /** Makes a stopped broker forget a stream's messages and sequence, but not its consumers. */
  rewind(stream) {
    rmSync(join(this.#folder, 'jetstream/$G/streams', stream, 'msgs'), { recursive: true });
  }

  /** Makes a stopped broker forget all that it has stored. */
  wipe() {
    rmSync(join(this.#folder, 'jetstream'), { recursive: true });
  }

  async close() {
    await Promise.all(this.#connections.map((connection) => connection.close()));
    await this.kill();
  }
}

/** Three brokers that form a cluster, for the present test. Resolves once they can hold a stream. */
export async function startCluster() {
  const ports = await freePorts(3);
  const routes = ports.map((port) => `nats://127.0.0.1:${port}`);
  const settings = (port) =>
    `server_name: s${port}\ncluster { name: test, listen: 127.0.0.1:${port}, routes: [${routes}] }`;
  const brokers = await Promise.all(ports.map((port) => startBroker(settings(port))));
  const manager = await jetstreamManager(await brokers[0].connect(), {
    checkAPI: false,
    timeout: 500,
  });
  const probe = () => manager.streams.add({ name: 'probe', num_replicas: 3 }).catch(() => false);
  await until(probe, 'the cluster has a leader', 6000);
  return Object.assign(brokers, { named: (name) => brokers[ports.indexOf(Number(name.slice(1)))] });
}

/** A broker for the present test. */
export function startBroker(settings?) {
  const broker = new Broker(settings);
  afterThis(() => broker.close());
  return broker.start();
}
