import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { scratchFolder } from '../support/cleanup.ts';
import { run, spawnSidecar } from '../support/spawn.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
/** The demo's last step: the shared folder, as its recipient lists it. */
const LISTING = /Field notes\/\s+budget\.csv\s+hello\.txt/;
const SLOW = { timeout: 900_000 };

/** A folder with this checkout's SQLite driver as a prebuilt archive, which its installer takes in place of compiling. */
async function prebuiltSqlite() {
  const driver = join(CHECKOUT, 'node_modules/better-sqlite3');
  const { version } = JSON.parse(readFileSync(join(driver, 'package.json'), 'utf8'));
  const folder = scratchFolder();
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  const packed = await run('tar', ['-czf', join(folder, name), '-C', driver, 'build/Release/better_sqlite3.node']);
  expect(packed).toMatchObject({ status: 0 });
  return folder;
}

// Packages come from the cache that `npm ci` filled.
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV|INIT_CWD)/.test(name))),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  npm_config_offline: 'true',
  npm_config_better_sqlite3_local_prebuilds: await prebuiltSqlite(),
  // Should the archive be passed over, the test fails rather than compile for minutes.
  CC: 'false',
};

async function shell(cwd: string, command: string, extraEnv = {}) {
  const { status, stdout, stderr } = await run('sh', ['-ec', command], { cwd, env: { ...env, ...extraEnv } });
  expect(status, `${command}\n${stdout}\n${stderr}`).toBe(0);
  return stdout;
}

/** A repository of the working tree's files, with nothing built. */
async function freshClone() {
  const clone = scratchFolder();
  const files = (await shell(CHECKOUT, 'git ls-files -z --cached --others --exclude-standard')).split('\0');
  for (const file of files)
    if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(clone, file));
  await shell(clone, 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm all');
  return clone;
}

async function installAndRunDemo(source: string) {
  const project = scratchFolder();
  // Offline, npm must choose the versions that are in the cache. It drops every entry that the package does not need.
  const { packages } = JSON.parse(readFileSync(join(CHECKOUT, 'package-lock.json'), 'utf8'));
  writeFileSync(
    join(project, 'package-lock.json'),
    JSON.stringify({ lockfileVersion: 3, packages: { ...packages, '': {} } }),
  );
  writeFileSync(join(project, 'package.json'), '{}');

  await shell(project, 'npm install "$SOURCE"', { SOURCE: source });
  expect(existsSync(join(project, 'node_modules/vitest'))).toBe(false);
  expect(await shell(project, 'node_modules/.bin/ocm-sidecar demo --once')).toMatch(LISTING);
}

it('installs from npm pack, and the installed demo passes', SLOW, async () => {
  const clone = await freshClone();
  await shell(clone, 'npm ci --ignore-scripts && npm pack && mv ocm-sidecar-*.tgz packed.tgz');
  await installAndRunDemo(join(clone, 'packed.tgz'));
});

it('installs from a git URL, and the installed demo passes', SLOW, async () => {
  await installAndRunDemo(`git+file://${await freshClone()}`);
});

it("runs the Dockerfile's steps in scratch folders, and the result works", SLOW, async () => {
  const context = await freshClone();
  const stages = [];
  const last = {};
  for (const line of readFileSync(join(context, 'Dockerfile'), 'utf8').split('\n').filter(Boolean)) {
    const [instruction, ...words] = line.split(' ');
    last[instruction] = words.join(' ');
    if (instruction === 'FROM') {
      stages.push(scratchFolder());
      for (const folder of ['app', 'usr/local/bin']) mkdirSync(join(stages.at(-1), folder), { recursive: true });
    }
    const root = stages.at(-1);
    if (instruction === 'COPY') {
      const from = words[0] === '--from=build' && words.shift() ? stages[0] : context;
      const target = join(root, 'app', words.pop());
      for (const source of words) {
        const to = source.endsWith('/') ? target : join(target, source.split('/').at(-1));
        cpSync(join(from, source), to, { recursive: true, verbatimSymlinks: true });
      }
    }
    // Absolute paths go below the stage's folder, and only the image has the account `node`.
    if (instruction === 'RUN')
      await shell(join(root, 'app'), last.RUN.replaceAll(' /', ` ${root}/`).replace(' -o node -g node', ''));
  }

  const image = stages.at(-1);
  const inImage = { PATH: `${join(image, 'usr/local/bin')}:${env.PATH}` };
  expect(last.USER).toBe('node');
  expect(existsSync(join(image, 'app/node_modules/typescript'))).toBe(false);
  expect(await shell(image, `${JSON.parse(last.ENTRYPOINT).join(' ')} demo --once`, inImage)).toMatch(LISTING);

  const sidecar = await spawnSidecar();
  const [program, ...args] = JSON.parse(last.HEALTHCHECK.split('CMD ')[1]);
  const health = () => run(program, args, { env: { ...env, ...inImage, OCM_SIDECAR_CONFIG: sidecar.configFile } });
  expect((await health()).status).toBe(0);
  await sidecar.stop();
  expect((await health()).status).toBe(1);
});
