import { once } from 'node:events';
import { createServer } from 'node:net';
import { range } from './expectations';

/** Ports on loopback that were free a moment ago, for a program that cannot pick its own. */
export async function freePorts(count) {
  const servers = range(count).map(() => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}
