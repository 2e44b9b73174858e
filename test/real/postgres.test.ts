import { chownSync, copyFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { describe, expect, it, vi } from 'vitest';
import { connectDatabase } from '../../src/db/database.ts';
import { silentLog } from '../../src/lib/log.ts';
import { eventually, startPeerOf, startSite } from '../sharing/fixture.ts';
import { createAuthority } from '../support/certificates.ts';
import { freezable } from '../support/faults.ts';
import { createDatabase, query, startPgBouncer, startPostgres } from '../support/postgres.ts';

const server = await startPostgres();
const masterKey = 'k'.repeat(40);

describe.concurrent('a database that does not answer', () => {
  it('gives 503 while it is frozen, is used again afterwards, and does not hold up a stop', async ({ expect }) => {
    const database = await freezable(await createDatabase(server));
    const site = await startSite({ database: database.url, masterKey });
    const peer = await startPeerOf(site);
    const { id } = await site.share(peer.bob);
    const token = await peer.bearer(id);
    const ready = async () => (await fetch(`${site.url}/ocm/readyz`)).status;

    database.freeze();
    const revoking = site.revoke(id).catch((error) => error.code);
    expect([await ready(), await revoking, await site.probe(token)]).toEqual([503, 'database_unavailable', 503]);
    database.thaw();
    await eventually(async () => expect([await ready(), await site.probe(token)]).toEqual([200, 207]));

    database.freeze();
    await site.stop();
  });

  it('ends a wait for a lock, and leaves no transaction open', async ({ expect }) => {
    const db = await connectDatabase(await createDatabase(server), silentLog);
    await db.transaction(async (holder) => {
      await holder.lock('busy');
      const alive = setInterval(() => void sql`select 1`.execute(holder.sql), 1000);
      await expect(db.transaction((waiter) => waiter.lock('busy'))).rejects.toMatchObject({ status: 503 });
      clearInterval(alive);
    });
    await db.transaction((tx) => tx.lock('busy'));
    await db.close();
  });
});

it('works through PgBouncer in session mode, and explains why transaction mode cannot work', async () => {
  const database = await createDatabase(server);
  const [session, transaction] = [
    await startPgBouncer(database, 'session'),
    await startPgBouncer(database, 'transaction'),
  ];
  const one = await startSite({ database: session, masterKey });
  const two = await startSite({ database: session, masterKey, publicUrl: one.url, store: { directory: one.files } });
  const peer = await startPeerOf(one);
  const { id } = await one.share(peer.bob);
  const token = await peer.bearer(id);
  expect(await two.probe(token)).toBe(207);
  await one.revoke(id);
  await eventually(async () => expect(await two.probe(token)).toBe(401));

  await expect(connectDatabase(transaction, silentLog)).rejects.toThrow('pooler in transaction mode');
});

it('counts wrong passwords across replicas and restarts', async () => {
  const config = { database: await createDatabase(server), masterKey };
  const replicas = [await startSite(config), await startSite(config)];
  const signIn = async (site, password) =>
    (await fetch(`${site.url}/ocm/api/v1/inbox`, { headers: { authorization: `Basic ${btoa(`bob:${password}`)}` } }))
      .status;
  for (let guess = 0; guess < 10; guess++) expect(await signIn(replicas[guess % 2], `guess ${guess}`)).toBe(401);
  for (const site of replicas) await eventually(async () => expect(await signIn(site, 'bob-password')).toBe(429));
  await replicas[0].restart();
  expect(await signIn(replicas[0], 'bob-password')).toBe(429);
});

it('takes sslmode as libpq does', async () => {
  /** Whether the connection is encrypted, or why it failed. */
  async function connecting(parameters) {
    const db = await connectDatabase(`${server}?${parameters}`, silentLog).catch((error) => error);
    if (db instanceof Error) return db.message;
    const { rows } = await sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`.execute(db.sql);
    await db.close();
    return rows[0].ssl;
  }
  expect(await connecting('sslmode=prefer')).toBe(false);
  expect(await connecting('sslmode=require')).toContain('does not support SSL');

  const authority = createAuthority();
  const { certFile, keyFile } = authority.issue({ names: 'DNS:elsewhere.test' });
  const [{ data_directory: folder }] = await query(server, 'show data_directory');
  for (const [from, name] of [
    [certFile, 'server.crt'],
    [keyFile, 'server.key'],
  ]) {
    copyFileSync(from, join(folder, name));
    chownSync(join(folder, name), statSync(folder).uid, statSync(folder).gid);
  }
  await query(server, 'alter system set ssl = on');
  await query(server, 'select pg_reload_conf()');
  await vi.waitFor(async () => expect(await connecting('sslmode=require')).toBe(true), 20_000);

  const [right, wrong] = [authority, createAuthority()].map(({ caFile }) => `sslrootcert=${caFile}`);
  expect(await connecting('sslmode=prefer')).toBe(true);
  expect(await connecting('sslmode=allow')).toBe(false);
  expect(await connecting(`sslmode=verify-ca&${right}`)).toBe(true);
  expect(await connecting(`sslmode=require&${wrong}`)).toMatch(/certificate/);
  expect(await connecting(`sslmode=verify-full&${right}`)).toMatch(/altnames/);
  expect(await connecting('sslmode=verify-full')).toMatch(/certificate/);
  expect(await connecting('sslmode=required')).toContain('sslmode must be one of');
});
