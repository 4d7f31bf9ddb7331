import { webSocketSender } from 'callpost/websocket';
import { Upload } from './messages';

const input = document.querySelector('input')!;
const progress = document.querySelector('progress')!;
const cancel = document.querySelector('button')!;
const status = document.querySelector('output')!;

const sender = webSocketSender('/calls');
const megabytes = (bytes: number) => `${(bytes / 1e6).toFixed(1)} MB`;

/** The server's handler sets the pace, so what has been read is within a window of what has arrived. */
function showingProgress({ size }: File) {
  let sent = 0;
  return new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      progress.value = (sent += chunk.length) / size;
      status.value = `${megabytes(sent)} of ${megabytes(size)}`;
      controller.enqueue(chunk);
    },
  });
}

input.onchange = async () => {
  const file = input.files![0];
  if (!file) return;
  const controller = new AbortController();
  cancel.onclick = () => controller.abort();
  [input.disabled, cancel.disabled, progress.value] = [true, false, 0];
  try {
    const body = file.stream().pipeThrough(showingProgress(file));
    const upload = new Upload({ name: file.name, body });
    const { bytes, sha256 } = await sender.submit(upload, { signal: controller.signal });
    status.value = `The server has ${megabytes(bytes)}, with the SHA-256 ${sha256}`;
  } catch (error) {
    status.value = (error as Error).message;
  }
  [input.disabled, cancel.disabled, input.value] = [false, true, ''];
};
