import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BrowserWindow, app, ipcMain } from 'electron';
import { electronReceiver } from '../../../dist/node/transports/electron/main.mjs';
import { echo, echoing } from '../../support/callpost.mjs';

electronReceiver('bench').configure(echoing());
ipcMain.handle('echo', (_, value) => echo(value));

void app.whenReady().then(async () => {
  const webPreferences = {
    sandbox: true,
    backgroundThrottling: false,
    preload: join(app.getAppPath(), 'preload.js'),
  };
  const { webContents } = new BrowserWindow({ webPreferences });
  await webContents.loadFile('page.html');
  await webContents.executeJavaScript(`void start(...${process.argv.at(-1)})`);
  for await (const ms of createInterface({ input: process.stdin })) {
    const figures = await webContents.executeJavaScript(`meter(${ms})`);
    const ends = app.getAppMetrics().filter(({ type }) => type === 'Browser' || type === 'Tab');
    console.log(
      JSON.stringify({
        ...figures,
        memory: ends.reduce((sum, { memory }) => sum + memory.workingSetSize * 1024, 0),
      }),
    );
  }
  app.exit();
});
