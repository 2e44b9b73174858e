import { expect, it, vi } from 'vitest';
import { requireStopped } from '../../src/db/copy.ts';
import { createDatabase, query, startPostgres } from '../support/postgres.ts';
import { testRuntime } from '../support/runtime.ts';

const server = await startPostgres();
const soon = (check) => vi.waitFor(check, { timeout: 20_000 });

/** They start at the same moment on an empty database, so they also race for the migrations. */
async function replicas() {
  const config = { database: await createDatabase(server), masterKey: 'k'.repeat(40) };
  const [one, two] = await Promise.all([testRuntime({ config }), testRuntime({ config })]);
  const cut = () =>
    query(
      config.database,
      'select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()',
    );
  return { one: one.db, two: two.db, cut, url: config.database };
}

it('tells each replica of a commit once, and of a rollback never', async () => {
  const { one, two } = await replicas();
  const heard = { one: [], two: [] };
  one.events.on('share', (key) => heard.one.push(key));
  two.events.on('share', (key) => heard.two.push(key));
  const failing = one.transaction(async (tx) => {
    tx.announce('share', 'lost');
    throw new Error('no');
  });
  await expect(failing).rejects.toThrow('no');
  await one.transaction(async (tx) => tx.announce('share', 'kept'));
  await two.transaction(async (tx) => tx.announce('other', 'x'));
  await soon(() => expect(heard).toEqual({ one: ['kept'], two: ['kept'] }));
});

it('turns an announcement that is too long into a reset', async () => {
  const { one, two } = await replicas();
  const heard = vi.fn();
  two.events.on('folder', heard);
  await one.transaction(async (tx) => tx.announce('folder', 'ä'.repeat(4096)));
  await soon(() => expect(heard.mock.calls).toEqual([[undefined]]));
});

it.each(['hello', 'null', '[1,2,3]'])('takes the notification %s for a reset', async (payload) => {
  const { one, url } = await replicas();
  const heard = vi.fn();
  one.events.on('share', heard);
  await query(url, `notify ocm_sidecar, '${payload}'`);
  await soon(() => expect(heard.mock.calls).toEqual([[undefined]]));
});

it('gives work to one replica, and to another once the first is cut off', async () => {
  const { one, two, cut } = await replicas();
  await one.exclusively('scan', async (signal) => {
    expect(await two.exclusively('scan', async () => {})).toBe(false);
    await cut();
    await soon(() => expect(signal.aborted).toBe(true));
    await soon(async () => expect(await two.exclusively('scan', async () => {})).toBe(true));
  });
});

it('distrusts its caches after losing the database, and drops them before trusting again', async () => {
  const { one, cut } = await replicas();
  const trustedAtReset = [];
  one.events.on('share', (key) => key === undefined && trustedAtReset.push(one.events.current));
  await cut();
  await soon(() => expect(trustedAtReset).toEqual([false]));
  await soon(() => expect(one.events.current).toBe(true));
});

it('allows a restore only when no replica runs', async () => {
  const { one, two } = await replicas();
  await expect(requireStopped(one)).rejects.toThrow('A sidecar is using the database');
  await two.close();
  await soon(() => requireStopped(one));
});
