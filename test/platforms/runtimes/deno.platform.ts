import { startDeno } from './start';
import { describeRuntime } from './suite';

// While an upload is not being read, Deno notices that it was dropped only when it next writes.
const HTTP = { receiverOptions: { pingInterval: 50 } };

describeRuntime('Deno', startDeno, { sendsHeaders: true, knowsAddress: true, accepts: true, HTTP });
