// @ts-expect-error `ws` exports its framing for those who write to the socket, but has no type for it.
import { Sender } from 'ws';

const framing = Sender as { frame(payload: Buffer, options: object): Buffer[] };
const IN_PLACE = { fin: true, opcode: 2, mask: true, readOnly: false };

/** Returns the parts of a client's binary frame. It masks the given bytes, where `ws.send` masks a copy. */
export function maskedFrame({ buffer, byteOffset, length }: Uint8Array): Buffer[] {
  return framing.frame(Buffer.from(buffer, byteOffset, length), IN_PLACE);
}
