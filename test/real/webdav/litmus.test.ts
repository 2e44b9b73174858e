import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../../support/cleanup.ts';
import { passwordOf, startSidecar } from '../../support/sidecar.ts';
import { run } from '../../support/spawn.ts';
import { EVERY_STORE, required, startStore } from '../../support/stores.ts';
import { share } from '../../webdav/sent/recipient.ts';

/** The tests of litmus 0.13, in the order that it runs them. It leaves some out after a failure. */
const SUITES = {
  basic: `begin options put_get put_get_utf8_segment put_no_parent mkcol_over_plain delete delete_null delete_fragment
    mkcol mkcol_again delete_coll mkcol_no_parent mkcol_with_body`,
  copymove: `begin copy_init copy_simple copy_overwrite copy_nodestcoll copy_cleanup copy_coll copy_shallow move
    move_coll move_cleanup`,
  props: `begin propfind_invalid propfind_invalid2 propfind_d0 propinit propset propget propextended propmove propget
    propdeletes propget propreplace propget propnullns propget prophighunicode propget propremoveset propget
    propsetremove propget propvalnspace propwformed propinit propmanyns propget propcleanup`,
  locks: `begin options precond init_locks put lock_excl discover refresh notowner_modify notowner_lock owner_modify
    notowner_modify notowner_lock copy cond_put fail_cond_put cond_put_with_not cond_put_corrupt_token complex_cond_put
    fail_complex_cond_put unlock fail_cond_put_unlocked lock_shared notowner_modify notowner_lock owner_modify
    double_sharedlock notowner_modify notowner_lock unlock prep_collection lock_collection owner_modify notowner_modify
    refresh indirect_refresh unlock unmapped_lock unlock`,
  http: 'begin expect100',
};
const ALL_PASS = Object.entries(SUITES).flatMap(([suite, names]) =>
  ['init', ...names.split(/\s+/), 'finish'].map((name) => `${suite} ${name}: pass`),
);

const CLEAN = { results: ALL_PASS, warnings: [] };
/** Apache's locks are its own, and so are these statuses. */
const WARNINGS = {
  apache: [
    'locks cond_put_corrupt_token: PUT failed with 400 not 423',
    'locks notowner_modify: COPY failed with 424 not 423',
  ],
};

const files = { 'alice/shared/': '' };

/** One line for each test, with its result, and one for each warning. */
async function litmus(url, user, password) {
  const program = required('/usr/bin/litmus', 'litmus');
  const { stdout } = await run(program, ['-k', url, user, password], { cwd: scratchFolder() });
  const [, ...suites] = stdout.split('-> running `');
  const tests = suites.flatMap((output) =>
    [...output.matchAll(/\r *\d+\. (\w+)\.* (?:WARNING: (.*)\n +\.+ )?(\S.*)/g)].map(([, name, warning, result]) => ({
      name: `${output.split("'")[0]} ${name}`,
      warning,
      result: result.replace(' (with 1 warning)', ''),
    })),
  );
  return {
    results: tests.map(({ name, result }) => `${name}: ${result}`),
    warnings: tests.flatMap(({ name, warning }) => (warning ? `${name}: ${warning}` : [])),
  };
}

async function throughShare(sidecar) {
  const { root, secret } = await share(sidecar, 'shared');
  return litmus(`${sidecar.url}${root}/`, secret, '');
}

describe('litmus passes all 104 tests', () => {
  test('on the embedded store: alone, through a share and in /ocm/files/home/', async () => {
    const sidecar = await startSidecar({ users: ['alice'], files });
    expect(ALL_PASS).toHaveLength(104);
    expect(await litmus(`${sidecar.url}/dav/alice/`, 'alice', passwordOf('alice'))).toEqual(CLEAN);
    expect(await throughShare(sidecar)).toEqual(CLEAN);
    expect(await litmus(`${sidecar.url}/ocm/files/home/`, 'alice', passwordOf('alice'))).toEqual(CLEAN);
  });

  test.each(EVERY_STORE)('through a share on %s', async (kind) => {
    const store = await startStore(kind, { files });
    expect(await throughShare(await startSidecar({ config: { store: store.config } }))).toEqual({
      results: ALL_PASS,
      warnings: WARNINGS[kind] ?? [],
    });
  });
});
