import { open } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { sql as statement } from 'kysely';
import { describe, expect, it, vi } from 'vitest';
import { testRuntime } from '../support/runtime.ts';

const { db, masterKey } = await testRuntime();

const put = (sql, name: string, value: string) => sql.insertInto('installation').values({ name, value }).execute();
const get = async (sql, name: string) =>
  (await sql.selectFrom('installation').select('value').where('name', '=', name).executeTakeFirst())?.value;

describe('a transaction', () => {
  it('is announced after its commit and before it resolves', async () => {
    const heard = vi.fn();
    db.events.on('kept', heard);
    await db.transaction(async (tx) => {
      tx.announce('kept', 'a');
      await put(tx.sql, 'a', '1');
      expect(heard).not.toHaveBeenCalled();
    });
    expect(heard.mock.calls).toEqual([['a']]);
  });

  it('stores and announces nothing when it fails', async () => {
    const heard = vi.fn();
    db.events.on('lost', heard);
    const failing = db.transaction(async (tx) => {
      tx.announce('lost', 'b');
      await put(tx.sql, 'b', '1');
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow('no');
    expect(await get(db.sql, 'b')).toBeUndefined();
    expect(heard).not.toHaveBeenCalled();
  });

  it('that is shared with others is synced to the disk before it resolves, and later commits are as strict as before', async () => {
    const file = await open(fileURLToPath(import.meta.url));
    const synced = vi.spyOn(Object.getPrototypeOf(file), 'datasync');
    await file.close();
    async function saveNames({ sql }, names: string[]) {
      for (const name of names) await put(sql, name, 'grouped');
    }
    await Promise.all(['g1', 'g2'].map((name) => db.groupCommit(saveNames, name)));
    const syncs = synced.mock.settledResults.map(({ type }) => type);
    synced.mockRestore();
    await expect(db.groupCommit(saveNames, 'g1')).rejects.toThrow();
    expect(await get(db.sql, 'g2')).toBe('grouped');
    if (db.kind === 'postgres') return;
    const { rows } = await statement`pragma synchronous`.execute(db.sql);
    expect([syncs, rows]).toEqual([['fulfilled'], [{ synchronous: 2 }]]);
  });

  it('loses no update under a lock', async () => {
    await put(db.sql, 'count', '0');
    const add = () =>
      db.transaction(async ({ sql, lock }) => {
        await lock('count');
        const value = String(Number(await get(sql, 'count')) + 1);
        await sql.updateTable('installation').set({ value }).where('name', '=', 'count').execute();
      });
    await Promise.all(Array.from({ length: 25 }, add));
    expect(await get(db.sql, 'count')).toBe('25');
  });
});

it('gives named work to one worker at a time, and frees it after a failure', async () => {
  const failing = db.exclusively('job', async () => {
    expect(await db.exclusively('job', async () => {})).toBe(false);
    expect(await db.exclusively('other job', async () => {})).toBe(true);
    throw new Error('broke');
  });
  await expect(failing).rejects.toThrow('broke');
  expect(await db.exclusively('job', async () => {})).toBe(true);
});

it('opens what the master key sealed, and nothing that was changed', () => {
  const sealed = masterKey.seal('a sécret');
  expect(masterKey.open(sealed)).toBe('a sécret');
  expect(masterKey.seal('a sécret')).not.toBe(sealed);
  const bytes = Buffer.from(sealed, 'base64url');
  for (const index of bytes.keys()) {
    const changed = Buffer.from(bytes);
    changed[index] ^= 1;
    expect(() => masterKey.open(changed.toString('base64url'))).toThrow();
  }
});
