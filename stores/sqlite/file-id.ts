import { statSync } from 'node:fs';
import { getOrCreate } from '../../core/util/collections';
import { randomKey } from '../../core/util/ids';
import type { SqliteDatabase } from './connection';
import { dirname, parse } from 'node:path';

const memoryIds = new WeakMap<SqliteDatabase, string>();

/**
 * Identifies a database by its file. A path would not do: containers mount one file under different
 * paths, and two machines have different files under one path. Returns undefined if the file cannot
 * be read.
 */
export function fileIdOf(db: SqliteDatabase): string | undefined {
  try {
    const [{ file }] = db.prepare('PRAGMA database_list').all() as [{ file: string }];
    if (!file) return getOrCreate(memoryIds, db, randomKey);
    const { ino, birthtimeNs } = statSync(file, { bigint: true });
    return `sqlite ${ino} ${hasBirthTimes(file) ? birthtimeNs : 0}`;
  } catch {
    return undefined;
  }
}

/**
 * Whether the file system keeps birth times. Without them, Node reports a file's last change
 * instead.
 */
function hasBirthTimes(file: string): boolean {
  return [file, dirname(file), parse(file).root]
    .map((path) => statSync(path))
    .some(({ birthtimeMs, ctimeMs }) => birthtimeMs !== ctimeMs);
}
