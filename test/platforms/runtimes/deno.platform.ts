import { startDeno } from './start';
import { describeRuntime } from './suite';

describeRuntime('Deno', startDeno, { sendsHeaders: true, knowsAddress: true, accepts: true });
