// A Worker with no Durable Object, whose ends are all made at the top of its module.
/* global SERVICE */
import { Configurator, eventReceiver, eventSender } from 'callpost';
import { httpReceiver, httpSender } from 'callpost/http';
import { webSocketSender } from 'callpost/websocket';
import { webSocketReceiver } from 'callpost/websocket/fetch';
import { Service } from '../../behaviour/service';

eventReceiver('local').configure(new Service(() => {}).configuration());

const senders = {
  websocket: webSocketSender(SERVICE.webSocket, { token: 'key' }),
  http: httpSender(SERVICE.http),
  local: eventSender('local'),
  nowhere: webSocketSender(`${SERVICE.http}nowhere`),
};

const receivers = {};
for (const [name, sender] of Object.entries(senders)) {
  receivers[`/http/${name}`] = httpReceiver({ pingInterval: 100 });
  receivers[`/websocket/${name}`] = webSocketReceiver();
  for (const front of ['http', 'websocket'])
    receivers[`/${front}/${name}`].configure(Configurator.receiver().forward('>', sender));
}

export default { fetch: (request) => receivers[new URL(request.url).pathname].fetch(request) };
