import type { Lease } from '../../async/lease';
import { tooDeep } from '../../codec/codec-error';
import { exceeds, type Codec, type Encoded } from '../../codec/format';
import { LONG_TEXT, bytesWhenParsed } from '../../codec/json-text';
import { noHandler } from '../../errors/failures';
import { MessagingError } from '../../errors/messaging-error';
import { isRecord } from '../../util/assertions';
import { quote } from '../../util/text';
import { textDecoder } from '../../util/utf8';
import { CALL_BYTES, bytesOfCall } from '../flow/memory';
import type { Host } from '../host';
import { ServedCall, type ReplyWriter } from '../inbound/served-call';
import type { Frame, LinkEnding } from '../link';
import { OPENING, PARSE_ERROR, limitsOf, refusalMessage } from '../protocol';
import { BatchReplies } from './json-rpc-batch';
import { mayBeInexact, parsedOrNothing, sourcesIn, type Source } from './json-rpc-source';
import { Session } from './session';

const INVALID_REQUEST = -32600;
const BAD_PARAMS = '"params" must be an object.';

/** A session with a client that knows only JSON-RPC 2.0. The client gets no callpost extension. */
export class JsonRpcSession extends Session {
  readonly #codec: Codec;
  readonly #writer: ReplyWriter = { push: (reply) => this.#send(reply) };
  readonly #batches = new Set<BatchReplies>();
  /** Numbers the calls, since a plain client's ids need not differ. */
  #served = 0;

  constructor(host: Host) {
    super(host);
    this.#codec = { ...host.settings, ...limitsOf(host.settings), plain: true };
  }

  /** Starts the heartbeat, if the channel has its own ping: a plain client does not know `rpc.ping`. */
  watch(): void {
    if (this.batcher.link?.ping && !this.host.isExchange) this.watchSilence(() => {});
  }

  /** The client has sent its last request, and may still read the replies. */
  endOfInput(): void {
    void this.answered().then(() => this.end('the client has ended its input.'));
  }

  protected read(frame: Frame): void {
    const { maxMessageBytes, maxDepth } = this.host.settings;
    const whole = typeof frame === 'string' ? { text: frame } : { text: '', bytes: frame };
    if (exceeds(whole, maxMessageBytes))
      return this.#send(
        rejection(INVALID_REQUEST, `It goes past maxMessageBytes (${maxMessageBytes}).`),
      );
    let text: string, parsed: unknown, measured: number | undefined;
    try {
      text = typeof frame === 'string' ? frame : textDecoder('utf-8', true).decode(frame);
      text = text.replace(/^\uFEFF/, '');
      if (text.length >= LONG_TEXT) {
        measured = bytesWhenParsed(text, maxDepth);
        if (this.#refuseUnparsed(text, measured)) return;
      }
      parsed = JSON.parse(text);
    } catch (error) {
      return this.#send(rejection(PARSE_ERROR, (error as Error).message));
    }
    const bytes = bytesOfCall(text, measured);
    if (Array.isArray(parsed)) return this.#serveBatch(parsed, text, bytes);
    const [source] = mayBeInexact(text) ? sourcesIn(text, false) : [];
    this.#serve(
      parsed,
      source,
      text.length,
      bytes,
      expectsReply(parsed) ? this.#writer : undefined,
    );
  }

  protected override abandonCalls(why: string, ending: LinkEnding): void {
    for (const batch of this.#batches) batch.discard();
    super.abandonCalls(why, ending);
  }

  #send(reply: Encoded): void {
    this.batcher.push(reply);
    this.batcher.flush();
  }

  /** Refuses long text that is nested too deeply, or whose value would not fit in memory. */
  #refuseUnparsed(text: string, bytes: number | undefined): boolean {
    const { maxDepth, memory } = this.host.settings;
    const errorFor = (type: string) =>
      bytes === undefined
        ? tooDeep(maxDepth).toError(type, 'message')
        : memory.obstacle(type, bytes, this.served.account);
    const error = errorFor('the request');
    if (!error) return false;
    const [{ id, method } = {}] = /^\s*\{/.test(text) ? sourcesIn(text, false) : [];
    const type = parsedOrNothing(method);
    if (typeof type === 'string' && (id === undefined || parsedOrNothing(id) !== undefined)) {
      const writer = id === undefined ? undefined : this.#writer;
      this.served.turnDown(
        { wireId: id ?? 'null', type, codec: this.#codec, writer },
        errorFor(type)!,
      );
    } else {
      this.#send({ text: refusalMessage(error, true) });
    }
    return true;
  }

  #serveBatch(batch: unknown[], text: string, bytesOfText: number): void {
    const { maxRunningCalls, memory } = this.host.settings;
    if (batch.length === 0 || batch.length > maxRunningCalls) {
      const detail = `A batch holds from 1 to maxRunningCalls (${maxRunningCalls}) requests.`;
      return this.#send(rejection(INVALID_REQUEST, detail));
    }
    const bytes = bytesOfText + batch.length * CALL_BYTES;
    const obstacle = memory.obstacle('the batch', bytes, this.served.account);
    if (obstacle) return this.#send({ text: refusalMessage(obstacle, true) });
    const sources = mayBeInexact(text) ? sourcesIn(text, true) : [];
    const replies = this.#gather(batch.filter(expectsReply).length);
    // Nothing tells which request is the large one, so all requests hold the whole batch's memory.
    const lease = memory.reserve(bytes, this.served.account);
    const size = Math.ceil(text.length / batch.length);
    for (const [index, request] of batch.entries()) {
      const source = sources[index];
      const writer = expectsReply(request) ? replies.reserve(idOf(request, source)) : undefined;
      if (!this.hasEnded) this.#serve(request, source, size, lease, writer);
    }
    lease.release();
  }

  #gather(expected: number): BatchReplies {
    const backlog = this.host.settings.memory.backlog((error) => this.drop(error));
    const replies = new BatchReplies(expected, this.#codec, backlog, (reply) => {
      this.#batches.delete(replies);
      this.#send(reply);
    });
    if (expected > 0) this.#batches.add(replies);
    return replies;
  }

  #serve(
    request: unknown,
    source: Source | undefined,
    size: number,
    memory: Lease | number,
    writer: ReplyWriter | undefined,
  ): void {
    const problem = problemOf(request);
    const id = idOf(request, source);
    const { method: type, params = {} } = Object(request) as { method: string; params?: object };
    const call = new ServedCall(this.#served++, id, type, size, this.#codec, writer);
    if (problem === BAD_PARAMS && this.served.isUnknown(type))
      return this.served.refuse(call, noHandler(type));
    if (problem) return writer?.push(rejection(INVALID_REQUEST, problem, id));
    const mistake = mistakeIn(params, source);
    if (mistake) {
      const error = new MessagingError('invalid', `The params of ${quote(type)} ${mistake}`);
      return this.served.turnDown(call, error);
    }
    // Over HTTP a ping is a blank line of the response, which only a client that awaits a body can take.
    if (writer && this.host.settings.pacedByLink) this.watchSilence(() => {});
    const fields = { params: Array.isArray(params) ? {} : params };
    this.served.serve(call, fields, undefined, memory);
  }
}

function isId(id: unknown): boolean {
  return id === null || typeof id === 'string' || typeof id === 'number';
}

/** The id as JSON text. A number keeps all the digits that its client wrote. */
function idOf(request: unknown, source: Source | undefined): string {
  if (!isRecord(request) || !isId(request.id)) return 'null';
  // A copy, since a slice would keep the whole request's text alive.
  return typeof request.id === 'number' && source?.id
    ? [...source.id].join('')
    : JSON.stringify(request.id);
}

function expectsReply(request: unknown): boolean {
  return problemOf(request) !== undefined || 'id' in (request as object);
}

function problemOf(request: unknown): string | undefined {
  if (!isRecord(request)) return 'A request must be an object.';
  const { jsonrpc, method, id = null, params = {} } = request;
  if (jsonrpc !== '2.0') return '"jsonrpc" must be "2.0".';
  if (typeof method !== 'string') return '"method" must be a string.';
  if (!isId(id)) return '"id" must be a string, a number or null.';
  if (typeof params !== 'object' || params === null) return BAD_PARAMS;
  return undefined;
}

function mistakeIn(params: object, source: Source | undefined): string | undefined {
  if (Array.isArray(params) && params.length > 0)
    return "must be an object that names the message's fields.";
  if (source?.inexact === undefined) return undefined;
  return `hold the number ${quote(source.inexact)}, which JavaScript would round. Send it as a string.`;
}

function rejection(code: number, detail: string, id = 'null'): Encoded {
  const message = `${code === PARSE_ERROR ? 'Parse error' : 'Invalid Request'}: ${detail}`;
  return { text: `${OPENING}"id":${id},"error":${JSON.stringify({ code, message })}}` };
}
