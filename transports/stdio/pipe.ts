// Three kinds of line share the streams. Two callpost ends run their links through a multiplexer, as on
// a port. A plain client's requests have one link of their own. Any other line is stray logging.
import type { Readable, Writable } from 'node:stream';
import { withoutContext } from '../../core/async/async-context';
import { MessagingError } from '../../core/errors/messaging-error';
import { isRecord } from '../../core/util/assertions';
import { reporter } from '../../core/util/error-listener';
import { quote } from '../../core/util/text';
import type { Link, LinkEvents } from '../../core/wire/link';
import { FRAME_SLACK, settingsOf, type WireOptions } from '../../core/wire/settings';
import { parsedOrNothing } from '../../core/wire/session/json-rpc-source';
import type { Acceptor } from '../../core/wire/wire-observer';
import { Multiplexer, type Envelope } from '../port/multiplexer';
import { LineReader } from './line-reader';

const FRAME = /^callpost \w+-\d+ (?=\{)/;
const SIGNAL = '{"callpost":';
const PAUSE_BYTES = 1024 * 1024;

/** Carries links over the standard streams between this process and one other. */
export class StdioPipe {
  readonly multiplexer: Multiplexer;
  /** Takes the link of a plain client, while there is a receiver. */
  acceptor: Acceptor | undefined;
  /** Why the streams have ended, as far as is known. */
  why = 'the other process has exited, or closed its streams.';
  readonly #input: Readable;
  readonly #output: Writable;
  readonly #lines = new LineReader((line) => this.#read(line));
  #report = reporter();
  #plain: LinkEvents | undefined;
  #hasHeardSignal = false;

  /** If `mayPause`, the input is read only while it is in use, so that this process can exit. */
  constructor(input: Readable, output: Writable, mayPause: boolean) {
    this.#input = input;
    this.#output = output;
    let mayRead = true;
    this.multiplexer = new Multiplexer({
      post: (message) => this.#post(message),
      inUse(isInUse) {
        mayRead = isInUse || !mayPause;
        if (mayRead) input.resume();
        else input.pause();
      },
    });
    const onEnd = () => {
      this.#lines.endLine();
      this.#end();
      // A client may close its output after its last request, and still wait for the replies.
      this.#plain?.endOfInput?.();
    };
    input.on('data', (chunk: Buffer | string) =>
      withoutContext(() =>
        this.#lines.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk),
      ),
    );
    input.on('end', onEnd).on('close', onEnd).on('error', onEnd);
    output.on('drain', () => {
      if (mayRead) input.resume();
      this.#plain?.drained();
    });
    output.on('error', () => this.#plain?.closed(this.why));
    if (input.destroyed) this.#end();
  }

  /** Takes on the options of one more sender or receiver. */
  share(options: WireOptions): this {
    const { maxMessageBytes, report } = settingsOf(options, {});
    this.#lines.longest = Math.max(this.#lines.longest, maxMessageBytes + FRAME_SLACK);
    if (options.onError) this.#report = report;
    return this;
  }

  #end(): void {
    this.multiplexer.end(this.why, { final: true });
  }

  #post(message: Envelope | string): void {
    // A plain client would take this signal for a reply. A sender whose dial came too early needs it.
    if (isRecord(message) && message.signal === 'listening' && !this.#hasHeardSignal) return;
    const lines =
      typeof message === 'string'
        ? message.replaceAll('\n', `\n${FRAME.exec(message)![0]}`)
        : JSON.stringify(message);
    // The first line break ends any logging that has none.
    this.#write(`\n${lines}\n`);
  }

  #write(text: string): void {
    if (this.#output.writable) this.#output.write(text);
  }

  #read(line: Buffer): void {
    const text = line.toString();
    if (FRAME.test(text)) return this.multiplexer.receive(text);
    const signal = text.startsWith(SIGNAL) && parsedOrNothing(text);
    if (signal) {
      this.#hasHeardSignal = true;
      this.multiplexer.receive(signal);
    } else if (this.acceptor && isRequest(text, line.length > this.#lines.longest)) {
      (this.#plain ?? this.#openPlain(this.acceptor)).frame(line);
    } else if (text.trim()) {
      const stray = `the other process wrote a line that is no message: ${quote(text)}. Log to stderr.`;
      this.#report(new MessagingError('invalid', stray));
    }
  }

  #openPlain(acceptor: Acceptor): LinkEvents {
    const output = this.#output;
    let isClosed = false;
    const link: Link = {
      send: (frame) => {
        // A client that does not read its replies is not read either.
        if (output.writableLength >= PAUSE_BYTES) this.#input.pause();
        this.#write(`${frame as string}\n`);
      },
      unsent: () => (output.writableNeedDrain ? output.writableLength : 0),
      close: () => {
        isClosed = true;
        this.#plain = undefined;
      },
    };
    const events = acceptor.accept(link, { plain: true });
    if (!isClosed) this.#plain = events;
    return events;
  }
}

/** A broken request is answered with an error, since its client waits. A JSON logger's line is not. */
function isRequest(text: string, isCutShort: boolean): boolean {
  if (!/^\s*(?:\[\s*)?\{/.test(text)) return false;
  if (isCutShort) return true;
  const parsed = parsedOrNothing(text);
  if (parsed === undefined) return /["'](?:jsonrpc|method)["']/.test(text);
  return [parsed].flat().some(asksForReply);
}

/** A reply gets no reply, or two receivers would answer each other for ever. */
function asksForReply(value: unknown): boolean {
  if (!isRecord(value)) return false;
  if ('method' in value) return 'jsonrpc' in value || 'id' in value;
  return 'jsonrpc' in value && !('result' in value || 'error' in value);
}
