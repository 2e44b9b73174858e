// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the configuration's own syntax for variables
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { readContactPoint } from '../../src/config/contact-point.ts';
import { configPath, loadConfig, parseConfig } from '../../src/config/load.ts';
import { ConfigError } from '../../src/config/problems.ts';
import { scratchFolder } from '../support/cleanup.ts';

const folder = scratchFolder();
const file = join(folder, 'ocm-sidecar.yaml');
const STORE = 'publicUrl: https://files.example.org\nstore:\n  url: http://127.0.0.1:8081/dav/\n  username: ocm\n';
const BASE = `${STORE}  password: secret\n`;

function load(content, environment = {}) {
  writeFileSync(file, content);
  return loadConfig(file, environment);
}

function errorOf(content, environment = {}) {
  try {
    load(content, environment);
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    return error;
  }
  throw new Error('the file was accepted');
}

const problemsOf = (content, environment = {}) =>
  errorOf(content, environment).problems.map(({ line, key, message }) => `${line} ${key} ${message}`);

afterEach(() => vi.unstubAllEnvs());

test('the file comes from the flag, else the environment, else the working directory', () => {
  vi.stubEnv('OCM_SIDECAR_CONFIG', '/etc/a.yaml');
  expect(configPath('b.yaml')).toBe(resolve('b.yaml'));
  expect(configPath(undefined)).toBe('/etc/a.yaml');
  vi.stubEnv('OCM_SIDECAR_CONFIG', '');
  expect(configPath(undefined)).toBe(resolve('ocm-sidecar.yaml'));
});

describe('encodings', () => {
  const clean = `${BASE}users:\n  bob:\n    name: Bob Müller 山\n`;
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['a byte-order mark', `\uFEFF${clean}`],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['UTF-16LE with CRLF', utf16(`\uFEFF${clean.replaceAll('\n', '\r\n')}`)],
    ['UTF-16BE', utf16(`\uFEFF${clean}`).swap16()],
    ['UTF-16LE with no mark', utf16(clean)],
    ['UTF-16BE with no mark', utf16(clean).swap16()],
  ])('%s reads like a clean file', (_, content) => {
    expect(load(content)).toEqual(load(clean));
    expect(load(content).users.bob.name).toBe('Bob Müller 山');
  });

  test('a legacy code page is refused with its line', () => {
    expect(problemsOf(Buffer.from(clean, 'latin1'))).toEqual([expect.stringMatching(/^8 .*Save the file as UTF-8/)]);
  });
});

describe('values', () => {
  test.each(['012345', '1e3', '0x1F', '1.50', 'true', 'no', 'null', '~', '2024-01-02', '1_000', 'a#b', 'pa$$word'])(
    'the password %s stays as it was typed',
    (password) => expect(load(`${STORE}  password: ${password}\n`).store.password).toBe(password),
  );

  test('names that look like numbers stay text, as keys and in lists', () => {
    const config = load(`${BASE}users:\n  007: { groups: [010, no] }\nadmins: [007]\n`);
    expect(config.users['007'].groups).toEqual(['010', 'no']);
    expect(config.admins).toEqual(['007']);
  });

  test('numbers and booleans are read where the key takes them, quoted or from a variable', () => {
    const text = `${BASE}  rescanSeconds: "090"\n  readOnly: Yes\n  passThrough: off\ntokens:\n  lifetimeSeconds: \${LIFE}\nlog: { level: WARN }\n`;
    expect(load(text, { LIFE: '45' })).toMatchObject({
      store: { rescanSeconds: 90, readOnly: true, passThrough: false },
      tokens: { lifetimeSeconds: 45 },
      log: { level: 'warn' },
    });
  });

  test('an empty section is its default, and a bare name is a listed user', () => {
    const config = load(`${BASE}peers:\ntokens: ~\nusers:\n  alice:\n`);
    expect(config.peers).toEqual(load(BASE).peers);
    expect(config.tokens.lifetimeSeconds).toBe(300);
    expect(Object.keys(config.users)).toEqual(['alice']);
  });

  test('anchors and merges work', () => {
    const { users } = load(
      `${BASE}users:\n  a: &staff { groups: [lab], readOnly: true }\n  b: { <<: *staff, readOnly: false }\n`,
    );
    expect(users.b).toMatchObject({ groups: ['lab'], readOnly: false });
  });

  test('paths start at the file, defaults too', () => {
    expect(load(BASE).dataDir).toBe(join(folder, 'data'));
    const config = load('publicUrl: https://a.example\ndataDir: ~/state\nstore: { directory: ../files }\n');
    expect(config.store.directory).toBe(resolve(folder, '../files'));
    expect(config.dataDir).toBe(join(homedir(), 'state'));
  });

  test('a variable is never read as YAML, or expanded again', () => {
    fc.assert(
      fc.property(
        fc.string({ minLength: 1, unit: fc.constantFrom(...'a:# \n"\'{}[]$&*!0', '${X}', '$&') }),
        (value) => {
          expect(parseConfig(`${STORE}  password: \${X}\n`, file, { X: value }).store.password).toBe(value);
        },
      ),
      { seed: 1 },
    );
  });

  test.each([
    ['a-${X}-${X}', 'a-1-1'],
    ['${Y:-other}', 'other'],
    ['$${X}', '${X}'],
  ])('%s becomes %s', (written, value) => {
    expect(load(`${STORE}  password: ${written}\n`, { X: '1' }).store.password).toBe(value);
  });

  test('each secret has a file form, read without its mark and final line break', () => {
    writeFileSync(join(folder, 'secret'), `\uFEFF0123 ${'k'.repeat(32)}\r\n`);
    const config = load(`${STORE}  passwordFile: secret\nmasterKeyFile: ./secret\n`);
    expect([config.store.password, config.masterKey]).toEqual(Array(2).fill(`0123 ${'k'.repeat(32)}`));
    const embedded = load(
      'publicUrl: https://a.example\nstore: { directory: . }\nusers: { a: { passwordFile: secret } }',
    );
    expect(embedded.users.a.password).toBe(config.masterKey);
  });
});

test.each([
  '',
  `listen: '[::]:80'\ndataDir: \${DIR}\nmasterKey: ${'0'.repeat(32)}\ntls: { certFile: c.pem, keyFile: k.pem }\n`,
])('a command finds the sidecar where the whole loader puts it: %j', (more) => {
  const config = load(BASE.replace('.org', '.ORG:443/') + more, { DIR: 'state' });
  const point = readContactPoint(file, { DIR: 'state' });
  expect(config).toMatchObject(point);
  expect(point).toMatchObject({
    listen: config.listen,
    dataDir: config.dataDir,
    ...(more && { masterKey: config.masterKey }),
  });
});

describe('mistakes', () => {
  test('are all listed at once, each with its key and line', () => {
    const text = [
      'publicURL: https://files.example.org',
      'listen: nowhere',
      'store:',
      '  url: ftp://x',
      '  username: ocm',
      '  password: ${UNSET}',
      '  rescanSeconds: soon',
      'tokens: { lifetimeSeconds: 0 }',
      'peers:',
      '  requireInvites: true',
      '  privateNetworks:',
      '    - 10.0.0.0/8',
      '    - 10.0.0.0/99',
      'requireSignatures: true',
      'log: { level: loud }',
    ].join('\n');
    expect(problemsOf(text)).toEqual([
      'undefined publicUrl is required.',
      '1 publicURL is not a known key. Did you mean publicUrl?',
      expect.stringMatching(/^2 listen must be HOST:PORT/),
      expect.stringMatching(/^4 store.url must be an http/),
      '6 store.password the environment variable UNSET is not set.',
      '7 store.rescanSeconds must be a whole number.',
      '8 tokens.lifetimeSeconds must be at least 1.',
      '10 peers.requireInvites is not a known key. Did you mean requireInvite?',
      expect.stringMatching(/^13 peers.privateNetworks\[1\] must be an IP address/),
      '14 requireSignatures is not a known key. Did you mean peers.requireSignatures? Check the indentation.',
      expect.stringMatching(/^15 log.level must be one of debug, info/),
    ]);
  });

  test.each([
    ['', /publicUrl is required/],
    ['just words', /"key: value" lines/],
    [`${BASE}\treadOnly: true\n`, /^6 .*tab/],
    [`${BASE}users:\n\talice:\n\t\tname: A\n`, /^7 .*tab/],
    [BASE.replace('publicUrl: ', 'publicUrl:\u00A0'), /^1 .*no-break/],
    [BASE.replaceAll('  ', '\u00A0\u00A0'), /^3 .*no-break/],
    [`${BASE}peers:\n  deny:\n    - bad.example\u00A0\n`, /^8 peers.deny\[0\] .*invisible/],
    [`\`\`\`yaml\n${BASE}\`\`\`\n`, /^1 .*Markdown fence/],
    [`${BASE}  username: other\n`, /^6 .*already set/],
    [`${BASE}---\nlisten: a:1\n`, /^6 .*second document/],
    [`${BASE}peers:\n  allow: [*.example.org]\n`, /^7 peers.allow\[0\] starts with \*.*quotes/],
    [`${BASE}peers:\n  deny: bad.example\n`, /^7 peers.deny must be a list/],
    [`${BASE}peers:\n  deny:\n    -\n`, /peers.deny\[0\] is required/],
    [`${BASE}  readOnly: maybe\n`, /^6 store.readOnly must be true or false/],
    [`${BASE}  headers:\n    X-User: {user}\n`, /^7 store.headers.X-User must be text.*quotes/],
    [`${BASE}  passwordFile: x\n`, /^6 store.passwordFile cannot be set together with password/],
    [`${BASE}users:\n  __proto__: {}\n`, /^7 users.__proto__/],
    [`${BASE}users:\n  a: &a { <<: *a }\n`, /^7 users.a "<<"/],
    [`${STORE}  passwordFile: missing\n`, /^5 store.passwordFile .*missing does not exist/],
    [`${STORE}  password: \${EMPTY}\n`, /^5 store.password .*EMPTY is empty/],
    [`${STORE}  password: “secret”\n`, /^5 store.password is in curly quotes/],
  ])('%j is explained', (text, expected) => {
    expect(problemsOf(text, { EMPTY: '' })).toContainEqual(expect.stringMatching(expected));
  });

  test('a secret that cannot be read is one problem, not two', () => {
    expect(problemsOf(`${STORE}  password: \${UNSET}\n`)).toHaveLength(1);
    expect(problemsOf(`${STORE}  passwordFile: missing\n`)).toHaveLength(1);
  });

  test.each([
    '*hunter2',
    '!hunter2',
    '&hunter2',
    '@hunter2',
    '|hunter2',
    'a: hunter2',
    '"hunter2',
    '"\\qhunter2"',
    '{hunter2}',
    '[hunter2',
  ])('the password %s is refused, and not quoted in the message', (password) =>
    expect(errorOf(`${STORE}  password: ${password}\n`).message).not.toContain('hunter2'),
  );

  test('a key without its space does not give its value away', () => {
    expect(errorOf(`${BASE}users: { a: { password:hunter2 } }\n`).message).not.toContain('hunter2');
  });

  test('a missing file says how to get one', () => {
    expect(() => loadConfig(join(folder, 'none.yaml'))).toThrow(/none\.yaml.*does not exist.*ocm-sidecar init/s);
  });

  test('no text causes any other kind of error', () => {
    const pieces = [
      ...':-[]{},"\'&*!|>#?\n\t ',
      '\n  ',
      ': ',
      '<<',
      '&a ',
      '*a',
      'store',
      'users',
      'peers',
      'allow',
      'constructor',
      '${A}',
    ];
    fc.assert(
      fc.property(
        fc.constantFrom('', BASE),
        fc.string({ unit: fc.constantFrom(...pieces), maxLength: 14 }),
        (start, text) => {
          try {
            parseConfig(start + text, file, {});
          } catch (error) {
            expect(error).toBeInstanceOf(ConfigError);
          }
        },
      ),
      { seed: 2, numRuns: 1500 },
    );
  });
});
