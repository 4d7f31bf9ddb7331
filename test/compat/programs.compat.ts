import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { afterThis } from '../support/cleanup';
import { root, start } from '../support/programs';
import { releases, upgraded } from './releases';

const tool = (name) => join(root, 'node_modules/.bin', name);

function run(cwd, ...args) {
  const program = start(process.execPath, args, { cwd });
  afterThis(() => program.kill());
  return program.output();
}

for (const release of releases) {
  describe(`the programs of ${release.name}, on today's build`, function () {
    this.timeout(600_000);
    let folder, consumer;
    before(() => {
      folder = upgraded(release);
      consumer = join(folder, 'test/package/consumer');
    });

    it('compile: the examples', async () => {
      expect(await run(folder, tool('tsc'), '-p', 'examples')).to.deep.equal([]);
    });

    it("run: the examples, under that release's own test", async () => {
      const output = await run(folder, tool('mocha'), 'test/examples.test.ts');
      expect(output.join('\n')).to.match(/[1-9]\d* passing/);
    });

    it('run: the plain consumers, by require and by import', async () => {
      for (const file of ['required.cjs', 'imported.mjs'])
        expect(await run(consumer, file)).to.deep.equal(['ok']);
    });

    for (const experimental of ['true', 'false']) {
      it(`compile and run: the typed consumer, with experimentalDecorators ${experimental}`, async () => {
        cpSync(join(consumer, 'typed.ts'), join(consumer, 'typed.mts'));
        const flags = `--ignoreConfig --strict --target es2022 --module node16 --experimentalDecorators ${experimental}`;
        await run(consumer, tool('tsc'), ...flags.split(' '), 'typed.ts', 'typed.mts');
        for (const file of ['typed.js', 'typed.mjs'])
          expect(await run(consumer, file)).to.deep.equal(['ok']);
      });
    }
  });
}
