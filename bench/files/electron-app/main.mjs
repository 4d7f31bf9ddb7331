import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BrowserWindow, app } from 'electron';
import { electronReceiver } from '../../../dist/node/transports/electron/main.mjs';
import { handlers } from '../service.mjs';

electronReceiver('bench').configure(handlers());

void app.whenReady().then(async () => {
  const webPreferences = {
    backgroundThrottling: false,
    preload: join(app.getAppPath(), 'preload.js'),
  };
  const { webContents } = new BrowserWindow({ webPreferences });
  await webContents.loadFile('page.html');
  for await (const direction of createInterface({ input: process.stdin })) {
    const figures = await webContents.executeJavaScript(`measure(${JSON.stringify(direction)})`);
    const peakOf = (kind) =>
      app.getAppMetrics().find(({ type }) => type === kind).memory.peakWorkingSetSize * 1024;
    console.log(JSON.stringify({ ...figures, client: peakOf('Tab'), server: peakOf('Browser') }));
  }
  app.exit();
});
