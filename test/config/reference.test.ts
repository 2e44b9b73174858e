import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import Fastify from 'fastify';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { generatedFiles } from '../../scripts/config-reference.ts';
import { loadConfig, parseConfig } from '../../src/config/load.ts';

const EXAMPLE = fileURLToPath(new URL('../../config/example.yaml', import.meta.url));
const example = readFileSync(EXAMPLE, 'utf8');
const uncommented = example.replace(/^# (?=[a-z]\w+:| {2}\w+:)/gm, '');

test('the example loads', () => {
  expect(loadConfig(EXAMPLE, { STORE_PASSWORD: '012345' })).toMatchObject({
    publicUrl: 'https://files.example.org',
    dataDir: EXAMPLE.replace('example.yaml', 'data'),
    store: { password: '012345' },
    users: { alice: { groups: ['lab'] }, bob: { name: 'Bob Müller' } },
  });
});

test('so do the sections that it comments out', () => {
  const config = parseConfig(uncommented, EXAMPLE, { STORE_PASSWORD: 'x', OCM_MASTER_KEY: 'k'.repeat(32) });
  expect(Object.keys(config)).toEqual(
    expect.arrayContaining(['tls', 'metrics', 'sftp', 'mail', 'database', 'masterKey']),
  );
});

test.each(Object.entries(generatedFiles()))('%s is what `npm run reference` writes', (file, content) => {
  expect(readFileSync(file, 'utf8')).toBe(content);
});

test('a JSON Schema validator takes the example and a file form, and refuses a misspelt key', async () => {
  const body = JSON.parse(readFileSync(EXAMPLE.replace('example.yaml', 'ocm-sidecar.schema.json'), 'utf8'));
  const customOptions = { removeAdditional: false, coerceTypes: false, useDefaults: false, strict: false };
  const validator = Fastify({ ajv: { customOptions } }).post('/', { schema: { body } }, async () => 'valid');
  const judge = async (text) => (await validator.inject({ method: 'POST', url: '/', payload: parse(text) })).body;

  expect(await judge(uncommented)).toBe('valid');
  expect(await judge(example.replace(/^ {2}password: .*$/m, '  passwordFile: ./secret'))).toBe('valid');
  expect(await judge(example.replace('rescanSeconds', 'rescanSecs'))).toMatch(/additional properties/);
  expect(await judge(example.replace('rescanSeconds: 60', 'rescanSeconds: soon'))).toMatch(/must be integer/);
});
