import { defineCall } from 'callpost';

export const Upload = defineCall<
  { name: string; body: ReadableStream<Uint8Array> },
  { bytes: number; sha256: string }
>('files.upload');
