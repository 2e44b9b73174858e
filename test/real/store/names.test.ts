import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startSidecar } from '../../support/sidecar.ts';
import { EVERY_STORE, startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

const SEED = Number(process.env.SEED ?? 20260412);
const RUNS = Number(process.env.RUNS ?? 8);

const pieces = [
  '.',
  '..',
  ';',
  '?',
  '#',
  '%',
  '%2e',
  '%2F',
  '%41',
  ' ',
  '+',
  ':',
  '&',
  '<',
  'é',
  '．',
  '😀',
  'run1',
  'sub',
];
const awkward = fc
  .string({ unit: fc.constantFrom(...pieces), minLength: 1, maxLength: 4 })
  .filter((name) => !/^\.\.?$/.test(name));
const KNOWN = ['..;x', '..?x', 'run1;v2.csv', 'run1?', 'run1 ', 'run1é', '%2e%2e', '..%2Fsecret.txt', 'a b'];

/** Every file and folder, but for the server's and the sidecar's own. */
function snapshot(directory: string) {
  const paths = readdirSync(directory, { recursive: true, encoding: 'utf8' }).filter(
    (path) => !/(^|\/)\.(DAV|ocm-trash)(\/|$)/.test(path),
  );
  const contentOf = (path: string) => (statSync(path).isDirectory() ? 'a folder' : readFileSync(path, 'utf8'));
  return Object.fromEntries(paths.map((path) => [path, contentOf(join(directory, path))]));
}

test.each(EVERY_STORE)(`on %s, a write lands on its own name or is refused (seed ${SEED})`, async (kind) => {
  const files = { 'alice/secret.txt': 'secret', 'alice/shared/run1': 'first run', 'alice/shared/sub/a.txt': 'a' };
  const store = await startStore(kind, { files });
  const sidecar = await startSidecar({ config: { store: store.config } });
  const dav = await share(sidecar, 'shared');
  const model = snapshot(store.directory);
  let accepted = 0;

  // Before any write, so that no probe has been able to write either.
  for (const name of KNOWN) {
    const { status, text } = await dav.ask('PROPFIND', `/${encodeURIComponent(name)}`, { depth: '1' });
    expect([name, status, text]).toEqual([name, expect.toBeOneOf([400, 404]), expect.not.stringContaining('secret')]);
  }

  /** `changes` are by path in the share, and undefined removes. */
  async function step(status: number, changes: Record<string, string | undefined>) {
    expect([201, 204, 400, 403]).toContain(status);
    if (status < 300) {
      accepted++;
      for (const [path, content] of Object.entries(changes)) {
        if (content === undefined) delete model[`alice/shared/${path}`];
        else model[`alice/shared/${path}`] = content;
      }
    }
    expect(snapshot(store.directory)).toEqual(model);
    return status < 300;
  }

  async function tryName(name: string) {
    fc.pre(!['run1', 'sub'].includes(name));
    const at = `/${encodeURIComponent(name)}`;
    if (await step(await dav.put(at, 'one'), { [name]: 'one' })) {
      await step(await dav.put(at, 'second'), { [name]: 'second' });
      expect(await dav.read(at)).toBe('second');
      await step(await dav.transfer('COPY', '/run1', at), { [name]: 'first run' });
      await step(await dav.transfer('MOVE', at, `/sub${at}`), { [name]: undefined, [`sub/${name}`]: 'first run' });
      expect(await step(await dav.status('DELETE', `/sub${at}`), { [`sub/${name}`]: undefined })).toBe(true);
    }
    if (await step(await dav.transfer('COPY', '/sub', at), { [name]: 'a folder', [`${name}/a.txt`]: 'a' })) {
      await step(await dav.put(`${at}/a.txt`, 'inner'), { [`${name}/a.txt`]: 'inner' });
      expect(await step(await dav.status('DELETE', at), { [name]: undefined, [`${name}/a.txt`]: undefined })).toBe(
        true,
      );
    }
  }

  const examples = KNOWN.map((name): [string] => [name]);
  await fc.assert(fc.asyncProperty(awkward, tryName), {
    seed: SEED,
    numRuns: KNOWN.length + RUNS,
    examples,
    endOnFailure: true,
  });
  expect(accepted).toBeGreaterThan(5 * KNOWN.length);
});
