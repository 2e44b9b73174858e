import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SidecarError } from '../../src/lib/errors.ts';
import {
  buildInviteAcceptance,
  formatInvite,
  parseInvite,
  parseInviteAcceptance,
  parseInviteReply,
} from '../../src/ocm/invite.ts';

const SEEDED = { seed: 20_260_302, numRuns: 500 };
// This token gives `+` and `/` in the standard alphabet.
const invite = { token: 'ab>>>???c', server: { host: 'a.example:8443' } };
const standard = Buffer.from('ab>>>???c@a.example:8443').toString('base64');

test("writes the draft's example", () => {
  const example = { token: 'a55a966e-15c1-4cb9-a39d-4e4c54399baf', server: { host: 'cloud.example.org' } };
  expect(formatInvite(example)).toBe('YTU1YTk2NmUtMTVjMS00Y2I5LWEzOWQtNGU0YzU0Mzk5YmFmQGNsb3VkLmV4YW1wbGUub3Jn');
});

test.each([
  standard,
  formatInvite(invite),
  'ab>>>???c@a.example:8443',
  'ab>>>???c@https://A.example:8443/',
  'https://a.example:8443/ocm/ui/wayf?token=ab%3E%3E%3E%3F%3F%3Fc',
  '<https://mesh.example/directory?token=ab%3E%3E%3E%3F%3F%3Fc&providerDomain=a.example:8443>',
  `\ufeff "${standard.slice(0, 9)}\r\n\t${standard.slice(9)}"\u00a0\n`,
])('reads %j', (text) => {
  expect(standard).toMatch(/[+/]/);
  expect(parseInvite(text)).toEqual(invite);
});

test('reads any token in any encoding, wrapped anywhere', () => {
  const token = fc.stringMatching(/^[A-Za-z0-9][!-~]{0,40}$/);
  const encoding = fc.constantFrom('base64', 'base64url');
  fc.assert(
    fc.property(token, encoding, fc.boolean(), fc.nat(60), (token, encoding, padded, at) => {
      const bare = Buffer.from(`${token}@a.example`).toString(encoding).replace(/=+$/, '');
      const text = padded ? bare.padEnd(Math.ceil(bare.length / 4) * 4, '=') : bare;
      expect(parseInvite(`${text.slice(0, at)} \n${text.slice(at)}`)).toEqual({ token, server: { host: 'a.example' } });
    }),
    SEEDED,
  );
});

test.each([
  [' \n', 'is empty'],
  ['a55a966e-15c1-4cb9-a39d-4e4c54399baf', 'names no server'],
  ['what is this?', 'not an invite string'],
  ['@a.example', 'holds no token'],
  ['https://a.example/wayf', 'holds no token'],
  ['https://[/wayf?token=a', 'not a valid URL'],
  ['https://a.example/wayf?token=%00', 'token is damaged'],
  ['token@a..example', 'is not a host name'],
  ['a'.repeat(5000), 'too long'],
])('%#: says what is wrong', (text, message) => {
  expect(() => parseInvite(text)).toThrow(message);
});

test('rubbish gets a 400 and nothing worse', () => {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.base64String(), fc.webUrl({ withQueryParameters: true }));
  fc.assert(
    fc.property(text, (text) => {
      try {
        return parseInvite(text).token.length > 0;
      } catch (error) {
        return error instanceof SidecarError && error.status === 400;
      }
    }),
    SEEDED,
  );
});

test('an acceptance keeps the identifier as it is, in either spelling', () => {
  const rest = { recipientProvider: 'https://B.example/', token: 'T', email: '', name: 'Bob' };
  const read = {
    recipientProvider: { host: 'b.example' },
    token: 'T',
    name: 'Bob',
    userId: 'u1@https://IdP.example:10200',
  };
  expect(parseInviteAcceptance({ ...rest, userID: read.userId })).toEqual(read);
  expect(parseInviteAcceptance({ ...rest, userId: read.userId })).toEqual(read);
  expect(() => parseInviteAcceptance(rest)).toThrow('userID is missing');
  expect(parseInviteReply({ userId: 'YWxhbg==' })).toEqual({ userId: 'YWxhbg==' });
});

test('our acceptance has no empty field, which Nextcloud would refuse', () => {
  expect(buildInviteAcceptance('T', { id: 'bob', host: 'b.example' }, {})).toEqual({
    recipientProvider: 'b.example',
    token: 'T',
    userID: 'bob',
    userId: 'bob',
    email: 'bob@b.example',
    name: 'bob',
  });
});
