import { cancelled } from '../../async/task';
import { tooDeep, tooLong } from '../../codec/codec-error';
import {
  exceeds,
  sizeOf,
  type Codec,
  type Encoded,
  type Slot,
  type Extras,
} from '../../codec/format';
import { LONG_TEXT, bytesWhenParsed } from '../../codec/json-text';
import { disconnected } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { isRecord } from '../../util/assertions';
import { quote } from '../../util/text';
import type { Host } from '../host';
import { ServedCall } from '../inbound/served-call';
import type { Frame, LinkEnding } from '../link';
import { TRAILER_BYTES } from '../outbound/outgoing-call';
import { SentCalls } from '../outbound/sent-calls';
import { control, isHello, limitsOf, lowerOf, type Hello } from '../protocol';
import { FRAME_SLACK } from '../settings';
import { ReceivedStreams } from '../streams/received-streams';
import { Session } from './session';

type Fields = Record<string, unknown>;

// Matches the head of a message that must not be parsed: enough to fail only that message's call.
const HEAD =
  /^\{"jsonrpc":"2\.0",(?:"method":"rpc\.item","params":\{)?"id":(\d{1,15}),(?:"method":("(?:[^"\\]|\\.){0,999}"))?/;
const STREAM_HEAD =
  /^\{"jsonrpc":"2\.0","method":"rpc\.(?:item|end)","params":\{"stream":(\d{1,15}),/;
const REFUSALS = ['unauthorized', 'overloaded', 'too_large', 'invalid'] as const;

/** A session between two callpost ends. It reads each message, and hands it to the part it is for. */
export class NativeSession extends Session {
  readonly sent: SentCalls;
  /** Encodes within the far end's size limit. Undefined until that end has greeted. */
  #codec: Codec | undefined;
  /** Made when the first stream arrives. */
  #receivedStreams: ReceivedStreams | undefined;
  /** The bytes that belong to the next line. */
  #bytes: Uint8Array | undefined;
  /** The buffers that have moved with the next line. */
  #extras: Extras | undefined;

  constructor(host: Host) {
    super(host);
    this.sent = new SentCalls(host.settings, this.batcher, this.sentStreams, () =>
      this.endIfDone(),
    );
  }

  /** Starts the heartbeat. */
  watch(): void {
    this.watchSilence(() => this.batcher.push({ text: control('ping') }));
  }

  caughtUp(): Promise<void> | undefined {
    return this.sent.caughtUp() ?? this.#receivedStreams?.caughtUp();
  }

  endOfInput(): void {
    this.#receivedStreams?.abandon('the request ended before its stream did.');
  }

  protected override isIdle(): boolean {
    return super.isIdle() && this.sent.size === 0 && !this.#receivedStreams?.size;
  }

  protected override abandonCalls(why: string, ending: LinkEnding): void {
    super.abandonCalls(why, ending);
    this.sent.abandon(why, ending);
    this.#receivedStreams?.abandon(why);
  }

  protected read(frame: Frame): void {
    if (typeof frame === 'string') this.#readLines(frame);
    else this.#readBytes(frame);
    // Bytes are only part of a message.
    if (this.#bytes) this.arriving(this.#bytes.length);
  }

  #readBytes(frame: Uint8Array): void {
    if (!ArrayBuffer.isView(frame) || (this.#bytes && !this.host.settings.transfers))
      throw protocolError('bytes that belong to no message');
    if (this.#bytes)
      (this.#extras ??= { what: 'a transferred buffer', moved: [] }).moved!.push(frame);
    else this.#bytes = frame;
  }

  #readLines(frame: string): void {
    for (let start = 0; start < frame.length && !this.hasEnded;) {
      let end = frame.indexOf('\n', start);
      if (end < 0) end = frame.length;
      if (end > start)
        this.#readLine({ text: frame.slice(start, end), bytes: this.#bytes, extras: this.#extras });
      start = end + 1;
    }
  }

  #readLine(line: Encoded): void {
    this.#bytes = this.#extras = undefined;
    const { maxMessageBytes, maxDepth } = this.host.settings;
    if (exceeds(line, maxMessageBytes) && this.#refuseOversized(line)) return;
    const isLong = line.text.length >= LONG_TEXT;
    const measured = isLong ? bytesWhenParsed(line.text, maxDepth) : undefined;
    if (isLong && this.#refuseUnparsed(line, measured)) return;
    const message = parse(line.text);
    const { id, method } = message;
    if (typeof method === 'string' && method.startsWith('rpc.')) {
      this.#control(method, isRecord(message.params) ? message.params : {}, line);
    } else if (!this.#codec) {
      throw protocolError('a message before its greeting, as no callpost end does');
    } else if (method === undefined) {
      this.sent.answer(message, line, this.#codec);
    } else if (typeof method === 'string' && Number.isSafeInteger(id) && !this.served.has(id)) {
      const call = new ServedCall(
        id as number,
        String(id),
        method,
        sizeOf(line),
        this.#codec,
        this.batcher,
      );
      const memory =
        this.host.settings.memory.bytesOf(line.text, measured) + call.size - line.text.length;
      this.served.serve(call, message, line, memory);
    } else {
      throw protocolError('a call with no name, or with no id of its own');
    }
  }

  /** Returns false for a reply within the slack, which may be the far end's own error about size. */
  #refuseOversized(line: Encoded): boolean {
    const { maxMessageBytes } = this.host.settings;
    const isCall = HEAD.exec(line.text)?.[2] !== undefined;
    if (!isCall && !exceeds(line, maxMessageBytes + FRAME_SLACK)) return false;
    this.#failCallOf(line, (type, part) => tooLong(maxMessageBytes).toError(type, part));
    return true;
  }

  /** Refuses a long line that is nested too deeply, or whose value would not fit in memory. */
  #refuseUnparsed(line: Encoded, bytes: number | undefined): boolean {
    const { maxDepth, memory } = this.host.settings;
    const isCall = HEAD.exec(line.text)?.[2] !== undefined;
    const errorFor = (type: string, part: string) => {
      if (bytes === undefined) return tooDeep(maxDepth).toError(type, part);
      return isCall
        ? memory.obstacle(type, bytes, this.served.account)
        : memory.tooLarge(type, bytes);
    };
    if (!errorFor('', '')) return false;
    this.#failCallOf(line, (type, part) => errorFor(type, part)!);
    return true;
  }

  /** Fails the call that a line belongs to, by the line's head alone. */
  #failCallOf({ text }: Encoded, errorFor: (type: string, part: string) => MessagingError): void {
    const [, stream] = STREAM_HEAD.exec(text) ?? [];
    if (stream)
      return this.#receivedStreams?.fail(Number(stream), (type) => errorFor(type, 'item'));
    const [, id, method] = HEAD.exec(text) ?? [];
    if (!id || !this.#codec)
      throw protocolError(`a message past a limit: ${errorFor('?', 'message').message}`);
    if (!method) return this.sent.fail(Number(id), (type) => errorFor(type, 'result'));
    const type = JSON.parse(method) as string;
    const refused = { wireId: id, type, codec: this.#codec, writer: this.batcher };
    this.served.refuse(refused, errorFor(type, 'message'));
  }

  // Unknown `rpc.` methods are ignored, so that a later version can add methods.
  #control(method: string, params: Fields, line: Encoded): void {
    const { stream } = params;
    const count = typeof params.count === 'number' ? params.count : 0;
    switch (method) {
      case 'rpc.item':
        return (stream === undefined ? this.sent : this.#receivedStreams)?.item(params, line);
      case 'rpc.end':
        return this.#receivedStreams?.end(params, line);
      case 'rpc.credit':
        if (stream !== undefined) return this.sentStreams.credit(stream, count, params.window);
        return this.served.credit(params.id, count);
      case 'rpc.cancel':
        if (stream !== undefined) return this.sentStreams.cancel(stream);
        return this.served.cancel(params.id, (type) => reasonOfCancel(params, type));
      case 'rpc.ping':
        return this.batcher.push({ text: control('pong') });
      case 'rpc.hello':
        if (this.#codec || !isHello(params)) throw protocolError('a malformed greeting');
        return this.#greeted(params);
      case 'rpc.refuse':
        if (this.#codec) throw protocolError('a refusal after its greeting');
        return this.closed(typeof params.message === 'string' ? params.message : undefined, {
          refusal: REFUSALS.find((code) => code === params.code) ?? 'unavailable',
          retryAfter: Number.isFinite(params.retryAfter)
            ? (params.retryAfter as number)
            : undefined,
        });
    }
  }

  #receiveStream(key: number, isWeb: boolean, slot: Slot) {
    const { host, served, batcher } = this;
    const onSettled = () => this.endIfDone();
    this.#receivedStreams ??= new ReceivedStreams(
      host.settings,
      served.account,
      batcher,
      onSettled,
    );
    return this.#receivedStreams.open(key, isWeb, slot);
  }

  #greeted(far: Hello): void {
    const { settings } = this.host;
    const limits = lowerOf(limitsOf(settings), far);
    const { version, maxMessageBytes } = limits;
    const { classes, maxDepth, exposeStacks, binary, transfers, allocate } = settings;
    this.#codec = this.sentStreams.codec = {
      classes,
      maxDepth,
      exposeStacks,
      binary,
      transfers,
      allocate,
      version,
      maxMessageBytes,
      carriesStreams: true,
      receiveStream: this.#receiveStream.bind(this),
    };
    this.batcher.packWithin(maxMessageBytes - TRAILER_BYTES);
    this.watch();
    // An exchange's calls leave before its far end has greeted.
    for (const call of this.sent.all()) this.sent.refuseIfTooNew(call, version);
    this.host.greeted?.(limits, far.key);
  }
}

function parse(text: string): Fields {
  let message: unknown;
  try {
    message = JSON.parse(text);
  } catch {
    // Refused below, with the rest of what is not a message.
  }
  if (isRecord(message)) return message;
  throw protocolError(`${quote(text)}, which is not a message`);
}

function protocolError(what: string): MessagingError {
  return new MessagingError('invalid', `the far end sent ${what}.`);
}

function reasonOfCancel(params: Fields, type: string): MessagingError {
  if (params.disconnected) return disconnected(type, 'its caller has lost the link to a gateway.');
  if (!params.timedOut) return cancelled(type);
  return new MessagingError('timeout', `${quote(type)} timed out for its caller.`);
}
