// A WebSocket gateway for a page, and the suite's receiver on NATS behind it.
import { connect } from '@nats-io/transport-node';
import { Configurator } from '../../../index';
import { natsReceiver, natsSender } from '../../../transports/nats';
import { webSocketReceiver } from '../../../transports/websocket/server';
import { CONTROL, Far, expose } from '../../behaviour/far';

async function main(origin, servers) {
  const [near, remote] = [await connect({ servers }), await connect({ servers })];
  const origins = [origin];
  const gateway = webSocketReceiver({ port: 0, origins, ...CONTROL });
  const headers = ['Given', 'added'];
  gateway.configure(Configurator.receiver().forward('>', natsSender(near), { headers }));
  const makeReceiver = (options) => {
    const receiver = natsReceiver(remote, options);
    // The page is to connect to the gateway.
    return Object.assign(receiver, { ready: receiver.ready.then(() => gateway.ready) });
  };
  const control = webSocketReceiver({ port: 0, origins, ...CONTROL });
  expose(new Far(makeReceiver, () => remote.flush()), control);
  console.log((await control.ready).url);
}

void main(...process.argv.slice(2));
