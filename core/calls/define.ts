import { Call, Message, StreamCall, assignFields, nameOf, type MockOf } from '../messages/message';
import { metadataDecorator } from '../messages/metadata';
import { checkSchema, type StandardSchema } from '../messages/schema';
import type { Class, ErrorList, ErrorsIn } from '../messages/types';
import { attach, type Attachment } from '../pipeline/interceptor';
import type { Answering, InterceptorFor, Side } from '../pipeline/types';
import { inputCheck, outputCheck } from '../pipeline/validation';
import { assertArgument, checkText, isRecord } from '../util/assertions';
import { warnOfUnknownOptions } from '../util/options';

// The types of this file are not exported, so that a user's declaration files spell them out.

/** A message class that takes its fields as one argument. That may be left out if none is required. */
type MessageClass<Input, Instance> = new (
  ...input: Record<never, never> extends Input ? [fields?: Input] : [fields: Input]
) => Instance;

type Defined<Returned> = { readonly '~returned': Returned };

/** A definition whose type declares errors must list their classes too. */
type Listing<Errors, Given> = [options?: Given] &
  ([Errors] extends [never] ? unknown : [options: { errors: unknown }]);

interface Options<Input, Fields, List, Mock> {
  /** Checks the fields on both sides. The handler gets the schema's output. */
  input?: StandardSchema<Input, Fields>;
  /** The errors that keep their class on the way to the caller, and that `maskErrors` lets through. */
  errors?: List;
  /** Interceptors for the sender, the first outermost. */
  intercept?: readonly (InterceptorFor<'sender'> & Answering<NoInfer<Mock>>)[];
}

/**
 * Defines a call, and returns its message class. Its types come from the schemas, or else from the
 * first three type arguments.
 *
 * @example
 * const GetUser = defineCall('users.get', {
 *   input: z.object({ id: z.number() }),
 *   output: z.object({ name: z.string() }),
 *   errors: { NotFound },
 * });
 * const Ping = defineCall<{ at: Date }, string>('ping');
 * const { name } = await sender.submit(new GetUser({ id: 7 }));
 */
export function defineCall<
  Input extends object = object,
  Result = unknown,
  Errors extends Error = never,
  Fields extends object = Input,
  Returned = Result,
  List extends ErrorList = ErrorList<Errors>,
>(
  name: string,
  ...options: Listing<
    Errors,
    Options<Input, Fields, List, MockOf<Call, Result>> & {
      /** Checks the handler's result. The receiver sends the schema's output, and so no other fields. */
      output?: StandardSchema<Returned, Result>;
    }
  >
): MessageClass<Input, Fields & Call<Result, ErrorsIn<List>> & Defined<Returned>>;
export function defineCall(name: string, options: AnyOptions = {}): Class {
  warnOfUnknownOptions<object>('defineCall', options, { ...OF_CALLS, output: 1 });
  return define(Call, name, options, 'sender', 'output');
}

/**
 * Defines a stream, and returns its message class.
 *
 * @example
 * const Tail = defineStream('logs.tail', { input: z.object({ file: z.string() }), item: z.string() });
 * for await (const line of sender.stream(new Tail({ file: 'app.log' }))) console.log(line);
 */
export function defineStream<
  Input extends object = object,
  Item = unknown,
  Errors extends Error = never,
  Fields extends object = Input,
  Yielded = Item,
  List extends ErrorList = ErrorList<Errors>,
>(
  name: string,
  ...options: Listing<
    Errors,
    Options<Input, Fields, List, MockOf<StreamCall<Item>, Item>> & {
      /** Checks each item. The receiver sends the schema's output, and so no other fields. */
      item?: StandardSchema<Yielded, Item>;
    }
  >
): MessageClass<Input, Fields & StreamCall<Item, ErrorsIn<List>> & Defined<Yielded>>;
export function defineStream(name: string, options: AnyOptions = {}): Class {
  warnOfUnknownOptions<object>('defineStream', options, { ...OF_CALLS, item: 1 });
  return define(StreamCall, name, options, 'sender', 'item');
}

/**
 * Defines an event for a bus, and returns its message class.
 *
 * @example
 * const OrderPlaced = defineEvent('orders.placed', { input: z.object({ id: z.number() }) });
 * bus.subscribe(OrderPlaced, ({ id }) => console.log(id));
 * bus.publish(new OrderPlaced({ id: 7 }));
 */
export function defineEvent<Input extends object = object, Fields extends object = Input>(
  name: string,
  options?: {
    /** Checks the fields before each delivery. The subscriber gets the schema's output. */
    input?: StandardSchema<Input, Fields>;
    /** Interceptors around each delivery, the first outermost. */
    intercept?: readonly InterceptorFor<'receiver'>[];
  },
): MessageClass<Input, Fields>;
export function defineEvent(name: string, options: AnyOptions = {}): Class {
  warnOfUnknownOptions<object>('defineEvent', options, { input: 1, intercept: 1 });
  return define(class {}, name, options, 'receiver');
}

interface AnyOptions {
  input?: StandardSchema;
  output?: StandardSchema;
  item?: StandardSchema;
  errors?: ErrorList;
  intercept?: readonly InterceptorFor<Side>[];
}

const OF_CALLS = { input: 1, errors: 1, intercept: 1 };

function define(
  Base: abstract new () => object,
  name: string,
  options: AnyOptions,
  side: Side,
  outputOption?: 'output' | 'item',
): Class {
  checkText("A message's name", name);
  const Definition = class extends Base {
    constructor(fields: object = {}) {
      super();
      assertArgument(isRecord(fields), `The fields of ${name}`, 'an object', fields);
      assignFields(this, fields);
    }
  };
  Object.defineProperty(Definition, 'name', { value: name });
  Message({ type: name, errors: options.errors ?? {} })(Definition as never);
  // Throws now for a reserved name.
  nameOf(Definition);
  const attachments = attachmentsOf(options, side, outputOption);
  metadataDecorator(name, (metadata) => {
    metadata.isDefinition = true;
    metadata.attachments.push(...attachments);
  })(Definition);
  return Definition;
}

function attachmentsOf(
  options: AnyOptions,
  side: Side,
  outputOption: 'output' | 'item' | undefined,
): Attachment[] {
  const { input, intercept = [] } = options;
  assertArgument(Array.isArray(options.intercept ?? []), 'intercept', 'a list', intercept);
  const attachments = intercept.map((interceptor) => attach(interceptor, side));
  if (input !== undefined) attachments.unshift(inputCheck(checkSchema('input', input), true));
  if (outputOption && options[outputOption] !== undefined)
    attachments.unshift(outputCheck(checkSchema(outputOption, options[outputOption])));
  return attachments;
}
