import { contextBridge, ipcRenderer } from 'electron';
import '../../../dist/node/transports/electron/preload.mjs';

contextBridge.exposeInMainWorld('api', { echo: (value) => ipcRenderer.invoke('echo', value) });
