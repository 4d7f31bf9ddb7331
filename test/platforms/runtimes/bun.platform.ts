import { startBun } from './start';
import { describeRuntime } from './suite';

describeRuntime('Bun', startBun, { sendsHeaders: true, knowsAddress: true });
