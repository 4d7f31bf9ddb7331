import { ItemReader } from '../../async/item-reader';
import { pump } from '../../async/pump';
import { cancelled, forward as settleWith, type Reply } from '../../async/task';
import { GatewayFailure, isLinkFailure } from '../../errors/failures';
import { MessagingError, restate } from '../../errors/messaging-error';
import { isPattern, matches } from '../../messages/match';
import type { Step } from '../../pipeline/chain';
import type { Attachment } from '../../pipeline/interceptor';
import type { CallRequest } from '../../pipeline/request';
import { watchResult } from '../../pipeline/running-calls';
import { countRun, discountIfRefused } from '../../pipeline/runs';
import type { Sender } from '../../pipeline/types';
import { assertArgument } from '../../util/assertions';
import { handle, type Handle } from '../../util/handle';
import { uniqueId } from '../../util/ids';
import { warnOfUnknownOptions } from '../../util/options';
import { quote } from '../../util/text';
import type { MessageSender } from '../message-sender';
import type { Forward, Registry, Serve } from '../registry';

/** The options of `.forward()`. */
export interface ForwardOptions {
  /** The names of the caller's headers that are passed on. Default: none. */
  headers?: readonly string[];
}

/** @internal The checked arguments of one `.forward()`. */
export interface ForwardRule {
  readonly pattern: string;
  readonly sender: Pick<MessageSender, 'forward' | 'state'>;
  readonly headers: ReadonlySet<string>;
}

/** @internal Checks the arguments of `.forward()`. */
export function forwardRule(pattern: string, sender: Sender, options: ForwardOptions): ForwardRule {
  const { headers = [] } = options;
  warnOfUnknownOptions('forward', options, { headers: 1 });
  const example = 'like "users.*", where * is one part between dots and > is the rest';
  assertArgument(pattern && isPattern(pattern), 'The pattern', example, pattern);
  const canForward = typeof (sender as Partial<MessageSender> | undefined)?.forward === 'function';
  assertArgument(canForward, "forward's sender", 'a sender of callpost 1.1 or later', sender);
  const areNames = Array.isArray(headers) && headers.every((name) => typeof name === 'string');
  assertArgument(areNames, 'headers', 'a list of names', headers);
  return { pattern, sender: sender as MessageSender, headers: new Set(headers) };
}

/** @internal Adds a rule to a receiver. `fromInterceptAll` are the interceptors of the rule's configurator. */
export function installForward(
  registry: Registry,
  rule: ForwardRule,
  fromInterceptAll: readonly Attachment[],
  serve: Serve | undefined,
): Handle {
  const { forwards, interceptors } = registry;
  const { pattern } = rule;
  if (!forwards) throw new TypeError('forward() needs a receiver of callpost 1.1 or later.');
  if (forwards.some((other) => other.pattern === pattern))
    throw new TypeError(`${quote(pattern)} is forwarded twice. Dispose of the first one's handle.`);
  for (const attachment of fromInterceptAll) interceptors.make(attachment);
  const gateway = new Gateway(rule);
  const forward: Forward = {
    pattern,
    // The next receiver would take a name under "rpc." for one of the protocol's own.
    covers: (type) => !type.startsWith('rpc.') && matches([{ pattern }], type),
    stepAfter(attachments) {
      const all = [...new Set([...attachments, ...fromInterceptAll])];
      return gateway.admitting(interceptors.around(all, gateway.pass));
    },
  };
  const serving = serve?.(pattern, true);
  forwards.push(forward);
  return handle(() => {
    forwards.splice(forwards.indexOf(forward), 1);
    serving?.dispose();
  });
}

/** The two steps of a forwarded call: one before the receiver's interceptors, and one after. */
class Gateway {
  /** Begins this gateway's entry in a call's `via`. */
  readonly #prefix = `${uniqueId()}:`;
  readonly #rule: ForwardRule;

  constructor(rule: ForwardRule) {
    this.#rule = rule;
  }

  admitting(chain: Step): Step {
    return (request, reply) => {
      if (request.via?.some((entry) => entry.startsWith(this.#prefix))) {
        const text = `${quote(request.type)} has come back to a gateway that forwarded it. Check the forward() rules for a loop.`;
        return reply.reject(new MessagingError('invalid', text));
      }
      const sent = request.madeHeaders;
      request.call.forwarded = { withheldHeaders: sent };
      request.madeHeaders &&= Object.fromEntries(
        Object.entries(sent!).filter(([name]) => this.#rule.headers.has(name)),
      );
      chain(request, reply);
    };
  }

  readonly pass: Step = (request, reply) => {
    const { call, scope, sink } = request;
    if (scope.reason) return reply.reject(scope.reason);
    const { sender } = this.#rule;
    const outcome: Reply = {
      resolve(result) {
        if (reply !== call) watchResult(call, result, scope.reason !== undefined);
        reply.resolve(result);
      },
      reject(error) {
        discountIfRefused(call, error, scope.reason);
        reply.reject(scope.reason ? error : forClient(error, request.type, sender));
      },
    };
    countRun(call);
    if (!sink) return void this.#send(request, outcome);
    const reader: ItemReader<unknown> = new ItemReader(() => {
      const end: Reply = {
        resolve: () => reader.end(),
        reject: (error) => reader.abort({ error }),
      };
      const sent = this.#send(request, end, reader);
      return () => sent.cancel(cancelled(request.type));
    });
    settleWith(pump(reader, request, sink), outcome);
  };

  #send(request: CallRequest, reply: Reply, sink?: ItemReader<unknown>) {
    const { type, id, keepsTags, via = [], peer } = request;
    const entry = this.#prefix + aliasOf(peer?.key ?? '');
    const origin = { type, id, keepsTags, sink, via: [...via, entry] };
    return this.#rule.sender.forward(request, origin, reply);
  }
}

/** Returns what the gateway's client is told of a failure behind the gateway. */
function forClient(error: unknown, type: string, sender: ForwardRule['sender']): unknown {
  if (!(error instanceof MessagingError)) return error;
  const { code, message, mayHaveRun, retryAfter, cause } = error;
  const isClosed = code === 'closed' && sender.state === 'closed';
  // A copy is no longer marked as the failure of a nested call, and so passes as it is.
  if (!isClosed && !isLinkFailure(error, type)) return restate(error, mayHaveRun);
  const details = { mayHaveRun, retryAfter, ...(cause !== undefined && { cause }) };
  if (!isClosed && code !== 'unauthorized')
    return new GatewayFailure(code, `At a gateway, ${message}`, details);
  // The client would take these two codes for the state of its own sender.
  const lost = mayHaveRun ? 'disconnected' : 'unavailable';
  return new GatewayFailure(lost, `At a gateway, ${message}`, details);
}

/**
 * Lets `Idempotent` behind a gateway tell its clients apart. The hash is shorter than a client's
 * secret key, and so cannot give it away.
 */
function aliasOf(key: string): string {
  let [first, second] = [1, 2];
  for (let index = 0; index < key.length; index++) {
    first = Math.imul(first ^ key.charCodeAt(index), 0x01000193);
    second = Math.imul(second ^ (second >>> 15) ^ first, 0x5bd1e995);
  }
  return `${(first >>> 0).toString(36)}.${(second >>> 0).toString(36)}`;
}
