/** Whether this is workerd, which runs Cloudflare's Workers. */
export function isWorkerd(): boolean {
  return 'WebSocketPair' in globalThis;
}

/** Whether workerd is loading its modules. It then allows no I/O, timer or random bytes. */
export function isWorkerdStarting(): boolean {
  try {
    if (isWorkerd()) crypto.getRandomValues(new Uint32Array(1));
    return false;
  } catch {
    return true;
  }
}
