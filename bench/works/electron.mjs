import { join } from 'node:path';
import { startElectron } from '../support/programs.mjs';

const contenderOf = (name) => ({
  async connect({ inFlight }) {
    const { ask, close } = startElectron(
      join(import.meta.dirname, 'electron-app'),
      JSON.stringify([name, inFlight]),
    );
    return { meter: ask, close };
  },
});

export default { callpost: contenderOf('callpost'), 'ipcRenderer.invoke': contenderOf('invoke') };
