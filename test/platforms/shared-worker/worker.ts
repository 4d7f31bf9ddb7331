import { portReceiver, portSender } from '../../../transports/port';
import { Far, expose } from '../../behaviour/far';

// The control link shares each port, in the other direction.
const far = new Far((options) => portReceiver(self, options));
self.addEventListener('connect', ({ ports: [port] }) => expose(far, portSender(port).receiver));
void portReceiver(self).close();
