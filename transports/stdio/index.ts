import type { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { MessageReceiver } from '../../core/calls/message-receiver';
import { MessageSender } from '../../core/calls/message-sender';
import type { Receiver, Sender } from '../../core/pipeline/types';
import { assertArgument } from '../../core/util/assertions';
import { getOrCreate } from '../../core/util/collections';
import { processWide } from '../../core/util/process-wide';
import { textOf } from '../../core/util/text';
import { WireDispatcher, type SenderOptions } from '../../core/wire/wire-dispatcher';
import {
  WireObserver,
  type ReceiverOptions,
  type ServerTransport,
} from '../../core/wire/wire-observer';
import { dialing, listening } from '../port/ends';
import { StdioPipe } from './pipe';

/** A child that `spawn` has started with pipes, or this `process` to reach its parent. */
export interface StdioProcess {
  readonly stdin: unknown;
  readonly stdout: unknown;
}

const advice = 'it has not answered. Check that it runs stdioReceiver(), and reads its input.';

/**
 * Creates a sender over a process's standard streams. Closing the sender leaves them open.
 *
 * @example
 * ```ts
 * const sender = stdioSender(spawn('node', ['service.js'], { stdio: ['pipe', 'pipe', 'inherit'] }));
 * ```
 */
export function stdioSender(
  other: StdioProcess,
  options: SenderOptions = {},
): Sender & AsyncDisposable {
  const transport = { ...dialing(pipeTo(other).share(options).multiplexer, '', {}), advice };
  return new MessageSender(new WireDispatcher(transport, options));
}

/**
 * Creates a receiver on a process's standard streams, for `stdioSender` and for any program that
 * writes JSON-RPC 2.0, one request a line.
 *
 * @example
 * ```ts
 * stdioReceiver(process).configure(handlers);
 * ```
 */
export function stdioReceiver(
  other: StdioProcess,
  options: ReceiverOptions = {},
): Receiver<void> & AsyncDisposable {
  const pipe = pipeTo(other).share(options);
  const senders = listening(pipe.multiplexer, '', {});
  const transport: ServerTransport<void> = {
    ...senders,
    listen(acceptor) {
      void senders.listen(acceptor);
      pipe.acceptor = acceptor;
    },
  };
  return new MessageReceiver(new WireObserver(transport, options));
}

/** Returns the one pipe that all the senders and receivers on these streams share. */
function pipeTo(other: StdioProcess): StdioPipe {
  const { stdin, stdout } = Object(other) as { stdin?: Writable; stdout?: Readable };
  const expected = "`process`, or a child whose stdin and stdout are 'pipe'";
  const hasPipes = typeof stdin?.on === 'function' && typeof stdout?.on === 'function';
  assertArgument(hasPipes, 'The process', expected, other);
  const pipes = processWide('stdio', () => new WeakMap<object, StdioPipe>());
  return getOrCreate(pipes, stdout, () => {
    if (stdout === (process.stdout as object))
      return new StdioPipe(process.stdin, process.stdout, true);
    const pipe = new StdioPipe(stdout, stdin, false);
    (other as Partial<EventEmitter>).on?.('error', (error) => {
      pipe.why = `the other process failed: ${textOf(error)}.`;
    });
    return pipe;
  });
}
