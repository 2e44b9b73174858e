import { expect, it } from 'vitest';
import { MasterKey } from '../../src/crypto/master-key.ts';
import { parseInviteAcceptance } from '../../src/ocm/invite.ts';
import { parseNotification } from '../../src/ocm/parse-notification.ts';
import { parseShare } from '../../src/ocm/parse-share.ts';
import { digestOf } from '../../src/sharing/journal/numbers.ts';

const key = new MasterKey('k'.repeat(40));
const share = {
  shareWith: 'bob@b.example',
  name: 'Plans',
  providerId: 'p1',
  owner: 'ann@a.example',
  sender: 'ann@a.example',
  shareType: 'user',
  resourceType: 'folder',
  expiration: 1_900_000_000,
  protocol: {
    name: 'multi',
    webdav: { uri: 'k3y', sharedSecret: 's3cret', permissions: ['read'], requirements: ['must-exchange-token'] },
  },
};
const notice = (notificationType, notification) =>
  parseNotification({ notificationType, senderDomain: 'a.example', resourceType: 'folder', notification });
const acceptance = { recipientProvider: 'a.example', token: 't0ken', userID: 'ann', email: 'a@a.example', name: 'Ann' };

// Databases hold these. If one changed, a replay would take an old message for a new one, and apply it again.
it('gives a message the digest that earlier releases stored for it', () => {
  const messages = {
    share: parseShare(share),
    unshare: notice('SHARE_UNSHARED', { file: { providerId: 'p1' }, sharedSecret: 's3cret' }),
    change: notice('SHARE_CHANGE_PERMISSION', { file: { providerId: 'p1', permissions: ['read', 'write'] } }),
    reshare: notice('REQUEST_RESHARE', { file: { providerId: 'p1', shareWith: 'cy@c.example' } }),
    removal: notice('USER_REMOVED', { user: { userId: 'ann@a.example' } }),
    acceptance: parseInviteAcceptance(acceptance),
  };
  const digests = Object.entries(messages).map(([name, message]) => `${name} ${digestOf(key, message)}`);
  expect(digests).toMatchInlineSnapshot(`
    [
      "share 11NZirX-qBbBZn1Y4LNTIlnVErrBlDE6gDGTUGE_2us",
      "unshare CxBpz_asKzEA_5MPcT5sCOWIU3YYx4GQLlw45tZRBeU",
      "change nbv3ghgg_bEBzZfJD3cs6-Yw8zWO6VTqmzKg6uv0mYs",
      "reshare 2yjB27oUUEmTrBlxjJK8c8L3ab4BtlPkb3VLcBE8Cso",
      "removal sRjxgKaVOT5v04uKJZs5p9o2nzWf584GBo1jFbpucmE",
      "acceptance PPpjAzVpxxCUq6LXXovu8aVk0tiAYXeQdzHtvo2gEPU",
    ]
  `);
});
