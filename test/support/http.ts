import { httpReceiver, httpSender } from '../../transports/http';
import { closing } from './cleanup';
import { listen, withService } from './websocket';

/** An HTTP receiver with the suite's service. `mount` may put something in front of its listener. */
export async function serveHttp(options = {}, mount = (listener) => listener) {
  const served = withService(httpReceiver, options);
  const { server, port } = await listen(mount(served.receiver.listener));
  const url = `http://127.0.0.1:${port}/`;
  async function post(body, type = 'application/json', more = {}) {
    const response = await fetch(url, {
      method: 'POST',
      body,
      headers: { 'content-type': type, ...more },
      duplex: 'half',
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, ...(text && JSON.parse(text)) };
  }
  return {
    ...served,
    server,
    url,
    post,
    connect: (senderOptions?) => closing(httpSender(url, senderOptions)),
  };
}
