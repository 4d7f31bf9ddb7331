// The messages and handlers that every transport is tested with.
import * as v from 'valibot';
import {
  Call,
  Concurrency,
  Configurator,
  Delay,
  HandlerFor,
  Idempotent,
  Message,
  MessagingError,
  RateLimit,
  Retry,
  StreamCall,
  Timeout,
  Validate,
  eventSender,
} from '../../index';

export class User {
  constructor(readonly name) {}
  greet() {
    return `I am ${this.name}`;
  }
}

export class NotFound extends Error {
  name = 'NotFound';
  constructor(readonly key) {
    super(`No ${key}`);
  }
}

/** Not listed, unlike its base. */
class Gone extends NotFound {
  since = new Date(0);
  retry = () => {};
}

export class Echo extends Call<unknown> {
  constructor(readonly value?) {
    super();
  }
}

@Message({ namespace: 'shop', type: 'describe' })
export class Describe {
  static built = 0;
  constructor(readonly value?) {
    Describe.built++;
  }
}

/** Runs one of the service's {@link ACTS}. */
export class Act {
  constructor(
    readonly act,
    readonly value?,
  ) {}
}

/** Runs until it is released or aborted. */
export class Hold {
  constructor(readonly name) {}
}
export class HoldOnce extends Hold {}
export class HoldBriefly extends Hold {}
export class HoldLater extends Hold {}
export class HoldAlone extends Hold {}
/** Runs until it is released, whatever its signal says. */
export class Linger {
  constructor(
    readonly name,
    readonly ballast?,
  ) {}
}

/** Fails so many times, and then gives the number of its runs. */
export class Flaky {
  constructor(readonly failures) {}
}
export class FlakyButRetried extends Flaky {}

export class Count extends StreamCall<unknown> {
  constructor(
    readonly to,
    readonly options = {},
  ) {
    super();
  }
}

@Validate(v.object({ lines: v.array(v.object({ quantity: v.pipe(v.number(), v.gtValue(0)) })) }))
export class Order {
  constructor(readonly lines) {}
}

export class Unhandled {}
export class Rationed {}

export const CLASSES = { User, NotFound };

const ACTS = {
  throw: (value) => Promise.reject(value),
  throwCoded() {
    throw Object.assign(new RangeError('Too far', { cause: new Error('root') }), {
      code: 'timeout',
      secret: 1,
    });
  },
  throwListed: (key) => Promise.reject(new NotFound(key)),
  throwSubclass: (key) => Promise.reject(new Gone(key)),
  throwOurs: (code) => Promise.reject(new MessagingError(code, 'Made by the handler')),
  callNobody: () => eventSender('nobody').submit(new Unhandled()),
  returnFunction: () => ({ nested: [() => {}] }),
  returnText: (length) => 'x'.repeat(length),
  returnUser: (name) => new User(name),
  callBack: (value, { peer }) => peer.sender.submit(new Echo(value)),
  streamBack: async (to, { peer }) => {
    let sum = 0;
    for await (const item of peer.sender.stream(new Count(to))) sum += item;
    return sum;
  },
};

/** Handles the messages above, and tells `log` what happens. */
export class Service {
  #log;
  #holds = new Map();
  #runs = 0;

  constructor(log) {
    this.#log = log;
  }

  configuration() {
    return Configurator.receiver()
      .classes(CLASSES)
      .handler(this)
      .message(Order)
      .handle((order) => order instanceof Order && order.lines.length)
      .message(HoldOnce)
      .intercept(Idempotent())
      .handle(this.hold.bind(this))
      .message(HoldBriefly)
      .intercept(Timeout(30))
      .handle(this.hold.bind(this))
      .message(HoldLater)
      .intercept({ handle: (request, next) => this.#noting(request, next) })
      .intercept(Delay(60_000))
      .handle(this.hold.bind(this))
      .message(HoldAlone)
      .intercept(Concurrency(1, { maxWaitingCalls: 0 }))
      .handle(this.hold.bind(this))
      .message(Rationed)
      .intercept(RateLimit(1, { interval: 3_600_000 }))
      .handle(() => 'passed')
      .message(FlakyButRetried)
      .intercept(Retry(5))
      .handle(this.flaky.bind(this));
  }

  release(name) {
    this.#holds.get(name)();
  }

  @HandlerFor(Echo)
  echo({ value }) {
    return value;
  }

  @HandlerFor(Describe)
  describe(message, { type, id, headers, deadline, peer }) {
    const isInstance = message instanceof Describe;
    const timeLeft = deadline && deadline - Date.now();
    const greeting = message.value?.greet?.();
    return {
      isInstance,
      type,
      id,
      headers,
      timeLeft,
      greeting,
      peer: peer.id,
      built: Describe.built,
    };
  }

  @HandlerFor(Act)
  act({ act, value }, request) {
    return ACTS[act](value, request);
  }

  @HandlerFor(Hold)
  async hold({ name }, { signal }) {
    this.#log(`started ${name}`);
    await new Promise((resolve) => {
      this.#holds.set(name, resolve);
      signal.addEventListener('abort', () =>
        resolve(this.#log(`aborted ${name}: ${signal.reason.code}`)),
      );
    });
    this.#holds.delete(name);
    return `released ${name}`;
  }

  @HandlerFor(Linger)
  async linger({ name }) {
    this.#log(`started ${name}`);
    await new Promise((resolve) => this.#holds.set(name, resolve));
    this.#holds.delete(name);
  }

  @HandlerFor(Flaky)
  flaky({ failures }, { id }) {
    this.#log(`ran ${id}`);
    if (++this.#runs <= failures) throw new Error(`Failure ${this.#runs}`);
    return this.#runs;
  }

  @HandlerFor(Count)
  async *count({ to, options: { size, failAt, failingRuns = Infinity, badAt, stallAt } }, request) {
    const isFailing = ++this.#runs <= failingRuns;
    try {
      for (let index = 0; index < to; index++) {
        this.produced = index + 1;
        if (index === failAt && isFailing) throw new Error(`Failed at ${index}`);
        if (index === stallAt) await this.hold({ name: 'stream' }, request);
        yield index === badAt ? () => {} : size ? new Uint8Array(size) : index;
      }
    } finally {
      this.#log('stream ended');
    }
  }

  produced = 0;

  async #noting(request, next) {
    this.#log(`entered ${request.data.name}`);
    try {
      return await next(request);
    } finally {
      this.#log(`left ${request.data.name}`);
    }
  }
}
