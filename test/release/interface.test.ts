import { readdirSync, readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { breakingChanges } from './fields.ts';
import { readCode, readCommands, readConfiguration, readRunningInterface } from './read-interface.ts';

const FIXTURES = new URL('../fixtures/', import.meta.url);
const releases = readdirSync(FIXTURES).filter((name) => name.startsWith('interface-'));

let current;
beforeAll(async () => {
  current = { commands: await readCommands(), configuration: readConfiguration(), ...(await readRunningInterface()) };
}, 400_000);

describe.each(releases)('%s', (name) => {
  const released = JSON.parse(readFileSync(new URL(name, FIXTURES), 'utf8'));

  it.each([
    ['commands', 'sends'],
    ['commandOutput', 'reads'],
    ['configuration', 'sends'],
    ['apiRequests', 'sends'],
    ['apiReplies', 'reads'],
    ['refusals', 'reads'],
    ['metrics', 'reads'],
  ])('still holds for %s', (section, direction) => {
    expect(Object.keys(released[section])).not.toEqual([]);
    expect(breakingChanges(released[section], current[section], direction)).toEqual([]);
  });

  it('names no error code that has left the program', () => {
    const code = readCode()
      .map(({ text }) => text)
      .join('');
    expect(Object.keys(released.errorCodes).filter((each) => !code.includes(`'${each}'`))).toEqual([]);
  });
});

describe('a breaking change', () => {
  const released = { share: ['object'], 'share.id': ['required', 'string'], 'share.note': ['optional', 'string'] };

  it.each([
    ['reads', { 'share.id': undefined }, true],
    ['reads', { 'share.id': ['number', 'required'] }, true],
    ['reads', { 'share.id': ['null', 'required', 'string'] }, true],
    ['reads', { 'share.id': ['optional', 'string'] }, true],
    ['reads', { 'share.note': ['required', 'string'], 'share.size': ['number', 'required'] }, false],
    ['sends', { 'share.note': ['required', 'string'] }, true],
    ['sends', { 'share.size': ['number', 'required'] }, true],
    ['sends', { 'share.id': ['array', 'optional', 'string'], 'share.size': ['number', 'optional'] }, false],
  ])('for a program that %s, is %j: %s', (direction, changes, breaks) => {
    const now = JSON.parse(JSON.stringify({ ...released, ...changes }));
    expect(breakingChanges(released, now, direction)).toHaveLength(breaks ? 1 : 0);
  });
});
