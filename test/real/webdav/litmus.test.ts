import { execFile } from 'node:child_process';
import { expect, test } from 'vitest';
import { cleanUpLater, scratchFolder } from '../../support/cleanup.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { required, STORE_KINDS, startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

const files = { 'alice/shared/': '', 'alice/direct/': '' };

/** `{ basic: { run, passed }, … }`, with the total passed and the lines that tell of failures. */
async function litmus(url, user, password) {
  const program = required('/usr/bin/litmus', 'litmus');
  const output = await new Promise<string>((resolve) => {
    execFile(program, ['-k', url, user, password], { cwd: scratchFolder() }, (_, stdout) => resolve(stdout));
  });
  const summaries = [...output.matchAll(/summary for `(\w+)': of (\d+) tests run: (\d+) passed/g)];
  return {
    ...Object.fromEntries(summaries.map(([, suite, run, passed]) => [suite, { run: +run, passed: +passed }])),
    total: summaries.reduce((sum, [, , , passed]) => sum + Number(passed), 0),
    failures: output.match(/^ ?\d+\. [^\r\n]*FAIL.*$/gm)?.join('\n') ?? '',
  };
}

async function start(kind) {
  if (kind === 'embedded') {
    const sidecar = await startSidecar({ users: ['alice'], files });
    return { sidecar, storeUrl: sidecar.app.store.url.href };
  }
  const store = await startStore(kind, { files });
  cleanUpLater(store.stop);
  return { sidecar: await startSidecar({ config: { store: store.config } }), storeUrl: store.url };
}

test.for([...STORE_KINDS, 'embedded'])('litmus through a writable share on %s', async (kind, { annotate }) => {
  const { sidecar, storeUrl } = await start(kind);
  const dav = await share(sidecar, 'shared');
  const alone = await litmus(`${storeUrl}alice/direct/`, 'alice', 'alice-password');
  const shared = await litmus(`${sidecar.url}${dav.root}/`, dav.secret, '');
  await annotate(`${shared.total} passed through the share, ${alone.total} on the store alone`);

  expect(shared, shared.failures).toMatchObject({
    basic: { run: 16, passed: 16 },
    copymove: { run: 13, passed: 13 },
    http: { run: 4, passed: 4 },
  });
  expect(alone.total).toBeGreaterThan(30);
  expect(shared.total, shared.failures).toBeGreaterThanOrEqual(kind === 'apache' ? 104 : alone.total);
});
