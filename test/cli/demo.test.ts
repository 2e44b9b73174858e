import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cleanUpLater, scratchFolder } from '../support/cleanup.ts';
import { basic } from '../support/site.ts';
import { BIN, run } from '../support/spawn.ts';

test('`demo --once` lists the shared folder and leaves nothing behind', async () => {
  const folder = scratchFolder();
  const result = await run(process.execPath, [BIN, 'demo', '--once'], { cwd: folder, env: { TMPDIR: folder } });
  expect(result).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/Field notes\/\s+budget\.csv\s+hello\.txt/),
  });
  expect(result.stdout).not.toContain('diary');
  expect(readdirSync(folder)).toEqual([]);
});

test('`demo` stays up, and the links and commands that it prints work', async () => {
  const folder = scratchFolder();
  const demo = spawn(process.execPath, [BIN, 'demo'], { cwd: folder, env: { TMPDIR: folder } });
  cleanUpLater(() => demo.kill('SIGKILL'));
  const exited = once(demo, 'exit');
  let output = '';
  for await (const chunk of demo.stdout.iterator({ destroyOnReturn: false })) {
    output += chunk;
    if (output.includes('Ctrl-C')) break;
  }

  const pages = [...output.matchAll(/Pages +(\S+)/g)].map(([, url]) => url);
  expect(await Promise.all(pages.map(async (url) => (await fetch(url)).status))).toEqual([200, 200]);
  const [, user, password, url] = /curl -u (\w+):(\w+) (\S+)/.exec(output);
  expect(await (await fetch(url, { headers: { authorization: basic(user, password) } })).text()).toMatch(/^Hello Bob/);
  const commands = [...output.matchAll(/^ {2}node (.*)/gm)].map(([, words]) => run(process.execPath, words.split(' ')));
  expect((await Promise.all(commands)).map(({ stdout }) => stdout)).toEqual([
    expect.stringContaining('/Expedition'),
    expect.stringContaining('Shared /Results'),
  ]);

  demo.kill('SIGINT');
  expect(await exited).toEqual([0, null]);
  expect(readdirSync(folder)).toEqual([]);
});
