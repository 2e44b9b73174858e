import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const manual = readdirSync(join(ROOT, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

const prose = (file) => readFileSync(file, 'utf8').replace(/^ *```.*?^ *```/gms, '');
const linksIn = (file) => [...prose(file).matchAll(/\]\((?!\w+:)([^)]+)\)/g)].map(([, link]) => link);
const anchorsIn = (file) =>
  [...prose(file).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

it.each(['README.md', 'CONTRIBUTING.md', ...manual])('%s links only to files and headings that exist', (page) => {
  const file = join(ROOT, page);
  const broken = linksIn(file).filter((link) => {
    const [path, anchor] = link.split('#');
    const target = path ? join(dirname(file), path) : file;
    return !existsSync(target) || (anchor !== undefined && !anchorsIn(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});

it('lists every page of the manual in the README', () => {
  expect(linksIn(join(ROOT, 'README.md'))).toEqual(expect.arrayContaining(manual));
});
