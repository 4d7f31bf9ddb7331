// Passes a page's port to the main process. The page gets neither ipcRenderer nor an IPC event.
import { contextBridge, ipcRenderer } from 'electron';
import { CONNECT, OFFER, PRELOAD_MARK, PROBE, READY } from './names';

// A port that is sent before main listens is lost, so each port waits here and queues the page's
// messages.
const waiting: MessagePort[] = [];

// Read before any script of the page runs: history.replaceState can give a `file:` page any path.
const loadedFrom = location.href;

if (!(PRELOAD_MARK in window)) {
  Object.assign(window, { [PRELOAD_MARK]: true });
  if (process.contextIsolated) contextBridge.exposeInMainWorld(PRELOAD_MARK, true);

  window.addEventListener('message', ({ source, data, ports: [port] }) => {
    if (source !== window || data !== OFFER || !port) return;
    waiting.push(port);
    ipcRenderer.send(PROBE);
  });
  ipcRenderer.on(READY, () => {
    for (const port of waiting.splice(0)) ipcRenderer.postMessage(CONNECT, loadedFrom, [port]);
  });
}
