import { join } from 'node:path';
import { expect } from 'chai';
import { afterThis } from '../support/cleanup';
import { root, scratchFolder, start } from '../support/programs';
import { serveWebSocket } from '../support/websocket';

describe("a user's tests in Jest's jsdom", function () {
  this.timeout(120_000);

  for (const [title, enableGlobally] of Object.entries({
    'pass with fake timers that each test turns on': false,
    'pass with fake timers that are on before callpost loads': true,
  })) {
    it(title, async () => {
      const config = {
        rootDir: root,
        roots: [__dirname],
        testMatch: ['**/*.spec.cjs'],
        testEnvironment: 'jsdom',
        fakeTimers: { enableGlobally },
        transform: {},
        cacheDirectory: scratchFolder(),
        watchman: false,
        testTimeout: 20_000,
      };
      const { url } = await serveWebSocket({ origins: ['http://localhost'] });
      const args = [
        join(root, 'node_modules/jest/bin/jest.js'),
        '-i',
        '--config',
        JSON.stringify(config),
      ];
      const jest = start(process.execPath, args, { env: { SERVER_URL: url } });
      afterThis(() => jest.kill());
      await jest.output();
      expect(jest.errors()).to.match(/Tests: +14 passed, 14 total/);
    });
  }
});
