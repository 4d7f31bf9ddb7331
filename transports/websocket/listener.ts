import type { IncomingMessage, Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import { assertArgument, checkCount } from '../../core/util/assertions';
import type { Handle } from '../../core/util/handle';
import type { Acceptor, ReceiverOptions, ServerTransport } from '../../core/wire/wire-observer';
import {
  ACCESS_OPTIONS,
  isLoopback,
  type AccessOptions,
  type Credentials,
} from '../access-control';
import { Admissions, isPlain, statusOf } from './admission';
import { SUBPROTOCOL } from './handshake';
import { addressOf, openPort, type WebSocketAddress } from './own-server';
import { ServerLink } from './server-link';
import { socketOptions } from './socket-link';
import { allocate } from './spare-buffers';
import { onUpgrade, turnAway } from './upgrades';

/** The options of a WebSocket receiver. It needs either `server` or `port`. */
export interface WebSocketReceiverOptions<Verdict = unknown>
  extends ReceiverOptions, AccessOptions<Verdict> {
  /** Your HTTP or HTTPS server. The receiver never closes it. */
  server?: Server;
  /** A port for the receiver to open. With 0, `receiver.ready` tells which free port was picked. */
  port?: number;
  /** The address to bind `port` to. Default: 127.0.0.1. */
  host?: string;
  /** The one path to serve. Default: all. Set it if the server has other upgrade handlers. */
  path?: string;
}

/** Turns the upgrade requests of allowed clients into links. */
export class WebSocketListener implements ServerTransport<WebSocketAddress> {
  readonly binary = true;
  readonly network = true;
  readonly allocate = allocate;
  readonly optionNames = { ...ACCESS_OPTIONS, server: 1, port: 1, host: 1, path: 1 };
  readonly #options: WebSocketReceiverOptions;
  readonly #admissions: Admissions;
  #acceptor!: Acceptor;
  #webSockets!: WebSocketServer;
  #upgrades: Handle | undefined;
  #own: [server: Server, listening: Promise<void>] | undefined;

  constructor(options: WebSocketReceiverOptions) {
    const { server, port, host = '127.0.0.1', path = '/' } = options;
    if (!server === (port === undefined)) throw new TypeError('Give either `server` or `port`.');
    if (server)
      assertArgument(
        'listening' in server,
        'server',
        'what listen() or createServer() gives',
        server,
      );
    else checkCount('port', port!, 0);
    assertArgument(path.startsWith('/'), 'path', 'like "/calls"', path);
    const { hosts = !server && isLoopback(host) ? [] : undefined } = options;
    this.#options = { ...options, host };
    this.#admissions = new Admissions({ ...options, hosts });
  }

  listen(acceptor: Acceptor): Promise<WebSocketAddress> {
    const { port, host, path } = this.#options;
    this.#acceptor = acceptor;
    this.#webSockets = new WebSocketServer({
      ...socketOptions(acceptor.settings),
      noServer: true,
      handleProtocols: (offered) => (offered.has(SUBPROTOCOL) ? SUBPROTOCOL : false),
    });
    const server =
      this.#options.server ??
      (this.#own = openPort(port!, host!, acceptor.settings.handshakeTimeout))[0];
    this.#upgrades = onUpgrade(server, path, (...upgrade) => {
      this.#upgrade(...upgrade).catch(acceptor.settings.report);
    });
    return Promise.resolve(this.#own?.[1]).then(() => addressOf(server, path));
  }

  stop(): undefined {
    this.#upgrades?.dispose();
    this.#admissions.stop();
  }

  async close(): Promise<void> {
    await new Promise((resolve) => this.#webSockets.close(resolve));
    if (!this.#own) return;
    const [server, listening] = this.#own;
    await listening.catch(() => {});
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  }

  async #upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const { remoteAddress: address } = request.socket;
    const headers = request.headers as Credentials['headers'];
    const handshake = { headers, url: request.url ?? '/', address };
    const plain = isPlain(handshake);
    let onClose = () => {};
    const admission = await this.#admissions.check(handshake, this.#acceptor, (giveUp) =>
      socket.on('error', () => socket.destroy()).on('close', (onClose = giveUp)),
    );
    socket.off('close', onClose);
    if (!admission || socket.destroyed) return void socket.destroy();
    const { identity, refusal } = admission;
    if (refusal && plain) return turnAway(socket, statusOf(refusal), refusal.message);
    // A browser cannot read why a handshake failed, so callpost clients are refused after the
    // handshake.
    this.#webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      const link = new ServerLink(webSocket, socket, plain, this.#acceptor.settings.silenceTimeout);
      webSocket.on('error', this.#acceptor.settings.report);
      if (refusal) return this.#acceptor.refuse(link, refusal);
      const details = { identity, address, plain };
      const { maxPayload } = socketOptions(this.#acceptor.settings);
      link.reportTo(this.#acceptor.accept(link, details), maxPayload);
    });
  }
}
