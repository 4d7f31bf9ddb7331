import { MessagingError } from '../../core/errors/messaging-error';
import { quote } from '../../core/util/text';
import type { LinkEvents } from '../../core/wire/link';
import { refusalMessage } from '../../core/wire/protocol';
import { FRAME_SLACK } from '../../core/wire/settings';
import type { Acceptor, ServerTransport } from '../../core/wire/wire-observer';
import {
  ACCESS_OPTIONS,
  AccessControl,
  type AccessOptions,
  type Credentials,
} from '../access-control';
import { BodyError, readBody, textOfBody, within } from './body';
import { IncomingBody } from './incoming-body';
import { EXCHANGE_TYPE, STREAMING_TYPE, mediaOf } from './media';
import { ResponseLink, type HttpResponse } from './response-link';

type Fields = Record<string, string>;

/** An HTTP request, in one shape for every kind of server. */
export interface HttpRequest extends Omit<Credentials, 'token'> {
  readonly method: string;
  /** Returns the chunks of the body, or the whole body if a body parser has already read it. */
  body(): AsyncIterator<Uint8Array> | Uint8Array | string;
}

/** The options of an HTTP receiver, apart from its limits. */
export interface EndpointOptions<Verdict = unknown> extends AccessOptions<Verdict> {
  /**
   * Sends nothing before a call's reply or first item, so that the handler can still set a cookie
   * after an `await`. No keep-alive is sent meanwhile.
   */
  holdHeaders?: boolean;
}

/** A request whose client may call, with the text of its calls. */
interface Admitted {
  readonly identity: unknown;
  readonly text: string;
  /** The rest of the body, if the message holds streams. */
  readonly streamed?: IncomingBody;
}

const JSON_TYPE = /^application\/(?:json|json-rpc|jsonrequest|[\w.-]+\+json)$/;
const STATUS = { unauthorized: 403, overloaded: 503, unavailable: 503 } as Record<string, number>;

/** Turns each POST from an allowed client into an exchange. */
export class Endpoint implements ServerTransport<void> {
  readonly network = true;
  readonly pacedByLink = true;
  readonly optionNames = { ...ACCESS_OPTIONS, holdHeaders: 1 };
  readonly #access: AccessControl;
  readonly #holdsHeaders: boolean;
  #acceptor!: Acceptor;
  #unverified = 0;

  constructor(options: EndpointOptions) {
    this.#holdsHeaders = options.holdHeaders ?? false;
    this.#access = new AccessControl(options);
  }

  listen(acceptor: Acceptor): void {
    this.#acceptor = acceptor;
  }

  /** Serves one request. Never rejects. */
  async respond(request: HttpRequest, response: HttpResponse): Promise<void> {
    const { type } = mediaOf(request.headers['content-type']);
    const plain = type !== EXCHANGE_TYPE && type !== STREAMING_TYPE;
    const headers = { ...this.#access.corsHeaders(request.headers), ...contentHeaders(plain) };
    const refuse = (status: number, error: MessagingError, more?: Fields) => {
      const { retryAfter } = error;
      if (retryAfter !== undefined)
        more = { ...more, 'Retry-After': `${Math.ceil(retryAfter / 1000)}` };
      response.begin(status, { ...headers, ...more });
      response.write(`${refusalMessage(error, plain, status === 400)}\n`);
      response.end(false);
    };
    try {
      const refusal =
        this.#access.checkPage(request.headers) ?? this.#acceptor.obstacle(this.#unverified);
      if (refusal) throw refusal;
      if (request.method === 'OPTIONS') {
        response.begin(204, { ...headers, ...preflightHeaders(request) });
        return response.end(false);
      }
      if (request.method !== 'POST') {
        return refuse(405, new MessagingError('invalid', 'only POST is served.'), {
          Allow: 'POST, OPTIONS',
        });
      }
      const { identity, text, streamed } = await this.#admit(request, plain);
      const details = {
        identity,
        address: request.address,
        requestHeaders: request.headers,
        hasOwnContext: true,
        plain,
        exchange: true,
      };
      const events: LinkEvents = this.#acceptor.accept(
        new ResponseLink(
          streamed?.delaying(response) ?? response,
          headers,
          plain,
          this.#holdsHeaders,
          () => events.heard(),
        ),
        details,
      );
      response.reportTo(events);
      events.frame(text);
      streamed?.feed(events, this.#acceptor.settings);
    } catch (error) {
      if (error instanceof BodyError) refuse(error.status, error);
      else if (error instanceof MessagingError) refuse(STATUS[error.code] ?? 400, error);
      else refuse(400, new MessagingError('invalid', 'the body could not be read.'));
    }
  }

  async #admit(request: HttpRequest, plain: boolean): Promise<Admitted> {
    const { settings } = this.#acceptor;
    const { maxMessageBytes, handshakeTimeout, report } = settings;
    const { headers, url, address } = request;
    const { type, charset } = mediaOf(headers['content-type']);
    // A form or plain text can be posted by any page, with no preflight.
    if (plain && !JSON_TYPE.test(type)) {
      throw new BodyError(
        415,
        `the content type ${quote(type)} is not served. Send application/json.`,
      );
    }
    const checkLength = (length: number) => {
      if (length <= maxMessageBytes + (plain ? 0 : FRAME_SLACK)) return;
      throw new BodyError(413, `the body goes past maxMessageBytes (${maxMessageBytes}).`);
    };
    if (type !== STREAMING_TYPE) checkLength(Number(headers['content-length']) || 0);
    this.#unverified++;
    try {
      const identify = () => this.#access.identify({ headers, url, address }, undefined, report);
      const identity = await within(
        identify,
        handshakeTimeout,
        'authenticate() outlasted handshakeTimeout',
      );
      const body = request.body();
      if (type === STREAMING_TYPE) {
        const streamed = new IncomingBody(body);
        const text = textOfBody(await readBody(streamed.call, settings, checkLength), undefined);
        return { identity, text, streamed };
      }
      if (typeof body === 'string') return { identity, text: body };
      if (ArrayBuffer.isView(body)) return { identity, text: textOfBody(body, charset) };
      const { 'content-encoding': encoding = 'identity' } = headers;
      if (encoding !== 'identity')
        throw new BodyError(415, `the encoding ${quote(encoding)} is not served.`);
      return { identity, text: textOfBody(await readBody(body, settings, checkLength), charset) };
    } finally {
      this.#unverified--;
    }
  }
}

function contentHeaders(plain: boolean): Fields {
  if (plain) return { 'Content-Type': 'application/json' };
  // These headers keep compressors and nginx from buffering a stream's items.
  return {
    'Content-Type': EXCHANGE_TYPE,
    'Cache-Control': 'no-store, no-transform',
    'X-Accel-Buffering': 'no',
  };
}

function preflightHeaders({ headers }: HttpRequest): Fields {
  return {
    'Access-Control-Allow-Methods': 'POST',
    'Access-Control-Allow-Headers': headers['access-control-request-headers'] ?? 'content-type',
    'Access-Control-Max-Age': '600',
  };
}
