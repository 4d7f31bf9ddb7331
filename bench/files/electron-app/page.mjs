import { electronSender } from '../../../dist/node/transports/electron/renderer.mjs';
import { measure } from '../service.mjs';

const sender = electronSender('bench');
window.measure = (direction) => measure(sender, direction);
