// The far end of the suite for a page. In mocha's process, Playwright's heap would slow each leak check.
import { webSocketReceiver } from '../../../transports/websocket/server';
import { CONTROL, Far, expose } from '../../behaviour/far';

const origins = [process.argv[2]];
const control = webSocketReceiver({ port: 0, origins, ...CONTROL });
expose(
  new Far((options, address) =>
    webSocketReceiver({ port: address?.port ?? 0, origins, ...options }),
  ),
  control,
);
control.ready.then(({ url }) => console.log(url));
process.stdin.on('end', () => control.close()).resume();
