import { beforeAll, describe, expect, test } from 'vitest';
import { undoContract } from '../../sharing/undo/contract.ts';
import { cleanUpLater } from '../../support/cleanup.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { EVERY_STORE, startStore } from '../../support/stores.ts';
import { storeContract } from '../../webdav/sent/contract.ts';
import { share } from '../../webdav/sent/recipient.ts';

describe.each(EVERY_STORE)('a share on %s', (kind) => {
  let site = null;
  beforeAll(async () => {
    const store = await startStore(kind, { files: { 'alice/outage/a.txt': 'a' } });
    cleanUpLater(store.stop);
    const users = kind === 'xrootd' ? { alice: { password: 'alice-password' } } : {};
    site = { ...store, sidecar: await startSidecar({ config: { store: store.config, users } }) };
  });

  storeContract(() => site, {
    atomic: ['apache', 'nginx', 'lighttpd'].includes(kind),
    refusedNames: kind === 'xrootd' ? /\?| $/ : undefined,
  });
  undoContract(() => site);

  test('answers 503 while the store is down, and works again afterwards', async () => {
    const dav = await share(site.sidecar, 'outage');
    await site.halt();
    const asked = [dav.status('PROPFIND', '/', { depth: '0' }), dav.status('GET', '/a.txt'), dav.put('/a.txt', 'b')];
    expect(await Promise.all(asked)).toEqual([503, 503, 503]);
    await site.restart();
    expect(await dav.read('/a.txt')).toBe('a');
  });
});
