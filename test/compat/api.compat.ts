import 'reflect-metadata';
import { join } from 'node:path';
import { expect } from 'chai';
import { apiBreaks } from './api-breaks';
import { releases, today } from './releases';

// Each is an edit of today's declarations, and the break that the comparison must report for it.
const PLANTED = [
  [/export \{ Delay \}.*/, '', /callpost Delay is gone/],
  ['maxDepth?: number;', '', /\.maxDepth is gone/],
  ['maxDepth?: number;', 'maxDepth?: 1 | 2;', /\.maxDepth was number/],
  ['close(abruptly: boolean): void;', '$& flush(): void;', /\.flush has become required/],
  ['Timeout(ms: number)', 'Timeout(ms: number, why: string)', /Timeout needs more arguments/],
  ["| 'overloaded'", "$& | 'novel'", /\.code was ErrorCode/],
  ['drop(id: string, durable?: string)', 'drop(id: string)', /lost its parameter durable/],
];

for (const release of releases) {
  describe(`the API of ${release.name}`, function () {
    this.timeout(120_000);

    it("is a subset of today's", () => {
      expect(apiBreaks(release.folder, today.folder)).to.deep.equal([]);
    });

    it('is compared by a check that finds planted breaks', () => {
      const plant = (text, [from, to]) => text.replace(from, to);
      for (const planted of PLANTED) {
        const edit = (file, text) =>
          file.startsWith(join(today.folder, 'dist')) ? plant(text, planted) : text;
        expect(apiBreaks(release.folder, today.folder, edit).join('\n')).to.match(planted[2]);
      }
    });

    it('is all there at run time', () => {
      const { exports } = release.load('/package.json');
      // Electron's entries load only inside Electron, where the examples use them.
      const entries = Object.keys(exports).filter((entry) => !/electron|json$/.test(entry));
      for (const entry of entries.map((path) => path.slice(1))) {
        const names = Object.keys(release.load(entry));
        expect(Object.keys(today.load(entry)), entry).to.include.members(names);
      }
    });
  });
}
