import { httpSender } from '../../../transports/http';
import { Download, Upload, digest, sourceOf } from '../../behaviour/files';
import { Count, Echo, Hold, HoldOnce } from '../../behaviour/service';
import { collect, range } from '../../support/expectations';

const textOf = (error) => `${error.code}: ${error.message} ${error.cause?.message ?? ''}`;

Object.assign(window, {
  count: (url, options) => collect(httpSender(url, options).stream(new Count(3))).catch(textOf),

  upload: (url) =>
    httpSender(url)
      .submit(new Upload({ body: sourceOf().stream }))
      .catch(textOf),

  async download(url, options) {
    const { files } = await httpSender(url).submit(new Download({ sources: [options] }));
    return digest(files[0]);
  },

  async callBehindSixStreams(url, senderOptions, callOptions) {
    const streaming = httpSender(url);
    await Promise.all(range(6).map(() => streaming.stream(new Count(9, { stallAt: 1 })).next()));
    return httpSender(url, senderOptions).submit(new Echo(), callOptions).catch(textOf);
  },

  async holdOnReusedSocket(url, isIdempotent) {
    const sender = httpSender(url);
    await sender.submit(new Echo());
    return sender.submit(new (isIdempotent ? HoldOnce : Hold)('a')).catch(textOf);
  },
});
