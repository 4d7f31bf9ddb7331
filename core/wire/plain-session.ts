import { isRecord } from '../model/arguments';
import { MessagingError, quote } from '../model/errors';
import { textDecoder } from '../model/utf8';
import type { Frame } from './link';
import { OPENING, PARSE_ERROR, limitsOf } from './protocol';
import { faultReply } from './replies';
import { Session, type Host } from './session';
import { exceeds, type Codec, type Encoded } from './values/format';

const INVALID_REQUEST = -32600;

/** A session with a client that knows only JSON-RPC 2.0. It gets that, and no extension. */
export class PlainSession extends Session {
  readonly #codec: Codec;
  /** Numbers the calls, since a plain client's ids need not differ. */
  #served = 0;

  constructor(host: Host) {
    super(host);
    this.#codec = { ...host.settings, ...limitsOf(host.settings), plain: true };
  }

  /** Starts to expect signs of life. Only the channel's own ping can ask such a client for one. */
  watch(): void {
    if (this.outbox.link?.ping && !this.host.isExchange) this.watchSilence(() => {});
  }

  protected read(frame: Frame): void {
    const { maxMessageBytes, maxRunningCalls } = this.host.settings;
    const whole = typeof frame === 'string' ? { text: frame } : { text: '', bytes: frame };
    if (exceeds(whole, maxMessageBytes)) {
      return this.#send(
        rejection(INVALID_REQUEST, `It goes past maxMessageBytes (${maxMessageBytes}).`),
      );
    }
    let parsed: unknown;
    try {
      const text =
        typeof frame === 'string' ? frame : textDecoder('utf-8', true).decode(frame);
      parsed = JSON.parse(text.replace(/^\uFEFF/, ''));
    } catch (error) {
      return this.#send(rejection(PARSE_ERROR, (error as Error).message));
    }
    if (!Array.isArray(parsed)) return this.#serve(parsed, frame.length, this.#send);
    if (parsed.length === 0 || parsed.length > maxRunningCalls) {
      const text = `A batch holds from 1 to maxRunningCalls (${maxRunningCalls}) requests.`;
      return this.#send(rejection(INVALID_REQUEST, text));
    }
    this.#serveBatch(parsed, Math.ceil(frame.length / parsed.length));
  }

  readonly #send = (reply: Encoded): void => {
    this.outbox.push(reply);
    this.outbox.flush();
  };

  #serveBatch(batch: unknown[], sizeOfEach: number): void {
    const { maxMessageBytes } = this.#codec;
    const expected = batch.filter(
      (request) => flawOf(request) ?? 'id' in (request as object),
    ).length;
    const replies: string[] = [];
    let length = 0;
    for (const request of batch) {
      this.#serve(request, sizeOfEach, ({ text }) => {
        if (length + text.length > maxMessageBytes) {
          const message = `The batch's replies go past maxMessageBytes (${maxMessageBytes}).`;
          const asked = { id: idOf(request), type: '' };
          text = faultReply(asked, { code: 'too_large', message }, this.#codec).text;
        }
        length += text.length;
        if (replies.push(text) === expected) this.#send({ text: `[${replies.join(',')}]` });
      });
    }
  }

  #serve(request: unknown, size: number, respond: (reply: Encoded) => void): void {
    const flaw = flawOf(request);
    if (flaw) return respond(rejection(INVALID_REQUEST, flaw, idOf(request)));
    const { method: type, params = {} } = request as { method: string; params?: object };
    const incoming = {
      key: this.#served++,
      id: idOf(request),
      type,
      fields: { params: Array.isArray(params) ? {} : params },
      size,
      codec: this.#codec,
      respond: 'id' in (request as object) ? respond : undefined,
    };
    if (!Array.isArray(params) || params.length === 0) return this.served.serve(incoming);
    const text = `The params of ${quote(type)} must be an object that names the message's fields.`;
    this.served.refuse(incoming, new MessagingError('invalid', text));
  }
}

function isId(id: unknown): boolean {
  return id === null || typeof id === 'string' || Number.isFinite(id);
}

function idOf(request: unknown): string {
  return isRecord(request) && isId(request.id) ? JSON.stringify(request.id) : 'null';
}

function flawOf(request: unknown): string | undefined {
  if (!isRecord(request)) return 'A request must be an object.';
  const { jsonrpc, method, id = null, params = {} } = request;
  if (jsonrpc !== '2.0') return '"jsonrpc" must be "2.0".';
  if (typeof method !== 'string') return '"method" must be a string.';
  if (!isId(id)) return '"id" must be a string, a number or null.';
  if (typeof params !== 'object' || params === null) return '"params" must be an object.';
  return undefined;
}

function rejection(code: number, detail: string, id = 'null'): Encoded {
  const message = `${code === PARSE_ERROR ? 'Parse error' : 'Invalid Request'}: ${detail}`;
  return { text: `${OPENING}"id":${id},"error":${JSON.stringify({ code, message })}}` };
}
