import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SidecarError } from '../../src/lib/errors.ts';
import { parseDiscovery } from '../../src/ocm/discovery.ts';
import { buildNotification } from '../../src/ocm/notification.ts';
import { parseNotification } from '../../src/ocm/parse-notification.ts';
import { parseShare, parseShareReply } from '../../src/ocm/parse-share.ts';
import { clientIdMatches, parseTokenReply, parseTokenRequest } from '../../src/ocm/token.ts';
import { PRODUCTS } from '../support/products.ts';
import { documentOf, peerOf, recording, shareFrom, wire } from './samples.ts';

const fault = (status, field) => expect.objectContaining({ status, details: expect.objectContaining({ field }) });
const withProtocol = (protocol, rest = {}) => parseShare(shareFrom('plain', { protocol, ...rest }));
const dav = { uri: 'k', sharedSecret: 's' };
const app = { uri: 'https://peer.example/app', sharedSecret: 'w', permissions: ['view'], targets: ['iframe'] };

describe('shares', () => {
  test.each(Object.keys(PRODUCTS))('from %s', (product) => {
    const share = parseShare(shareFrom(product));
    expect(share).toMatchObject({
      providerId: 'p1',
      owner: { host: 'peer.example' },
      webdav: { sharedSecret: 's3cret' },
    });
    expect([share.expiresAt, share.code]).toEqual([undefined, undefined]);
  });

  test.each([27, 33])('recorded from Nextcloud %i', (version) => {
    const { requests } = recording(version);
    const bodies = (path) => requests.filter(({ url }) => url === path).map(({ body }) => JSON.parse(body));
    const share = parseShare(bodies('/ocm/shares')[0]);
    const alice = { id: 'alice', host: `127.0.0.1:190${version}` };
    expect(share).toMatchObject({
      providerId: '1',
      owner: alice,
      sender: alice,
      shareWith: { id: 'bob' },
      requirements: [],
    });
    expect(share.webdav.permissions).toBeUndefined();
    const notifications = bodies('/ocm/notifications').map(parseNotification);
    expect(notifications[0]).toMatchObject({
      type: 'SHARE_UNSHARED',
      providerId: '1',
      sharedSecret: share.webdav.sharedSecret,
      message: 'file is no longer shared with you',
    });
    expect(notifications.map(({ type }) => type)).toEqual(expect.arrayContaining(['SHARE_ACCEPTED', 'SHARE_DECLINED']));
  });

  test.each([
    ['url', { webdav: { url: 'k', sharedSecret: 's' } }, { webdav: dav }],
    ['URI beside options', { name: 'webdav', options: { sharedSecret: 's' }, webdav: { URI: 'k' } }, { webdav: dav }],
    [
      'older requirements',
      { webdav: { ...dav, requirements: ['mfa-enforced', 'use-code'] } },
      { requirements: ['must-exchange-token', 'must-use-mfa'] },
    ],
    ['accessType', { webdav: { ...dav, accessType: 'datatx' } }, { webdav: { accessTypes: ['datatx'] } }],
    [
      'a datatx protocol',
      { name: 'multi', datatx: { srcUri: 'k', sharedSecret: 's', size: 9 } },
      { webdav: { ...dav, size: 9, accessTypes: ['datatx'], permissions: ['read'] } },
    ],
    [
      'datatx beside webdav',
      { webdav: dav, datatx: { srcUri: 'k', size: 9 } },
      { webdav: { size: 9, accessTypes: ['remote', 'datatx'] } },
    ],
    [
      'unknown permissions',
      { webdav: { ...dav, permissions: ['write', 'fly'] } },
      { webdav: { permissions: ['read', 'write'] } },
    ],
    [
      'a second factor among the permissions',
      { webdav: { ...dav, permissions: ['read', 'mfa-enforced'] } },
      { webdav: { permissions: ['read'] }, requirements: ['must-use-mfa'] },
    ],
    ['an empty list of permissions', { webdav: { ...dav, permissions: [] } }, { webdav: { permissions: ['read'] } }],
    [
      'viewMode',
      { webdav: dav, webapp: { uriTemplate: '/a/{p}', viewMode: 'write' } },
      { webapp: { uri: '/a/', sharedSecret: 's', permissions: ['write'], targets: ['blank'] } },
    ],
    ["oCIS's empty web app", { webdav: dav, webapp: { uriTemplate: '/a', viewMode: '' } }, { webapp: undefined }],
    [
      "Reva's requirements",
      { webdav: dav, webapp: { ...app, requirements: ['must-exchange-token'] } },
      { webapp: app, requirements: ['must-exchange-token'] },
    ],
    [
      'ssh',
      { name: 'ssh', ssh: { uri: 'u@Files.example:2222/a b' } },
      { ssh: { user: 'u', hostname: 'files.example', port: 2222, path: '/a b' } },
    ],
    [
      'ssh with no port',
      { name: 'ssh', options: { uri: 'u@[::1]:/a' } },
      { ssh: { hostname: '[::1]', port: 22, path: '/a' } },
    ],
    ['an unknown protocol beside ours', { name: 'multi', webdav: dav, embedded: {} }, { webdav: dav }],
  ])('reads %s', (_, protocol, expected) => {
    expect(withProtocol(protocol)).toMatchObject(expected);
  });

  test('a top-level code is what must be exchanged, with or without a secret', () => {
    const required = { code: 'c', requirements: ['must-exchange-token'] };
    expect(withProtocol({ webdav: dav }, { code: 'c' })).toMatchObject({ ...required, webdav: dav });
    expect(withProtocol({ webdav: { uri: 'k' } }, { code: 'c' })).toMatchObject({
      ...required,
      webdav: { sharedSecret: 'c' },
    });
  });

  test('keeps hostile text as text, less what a database refuses', () => {
    const share = parseShare(shareFrom('plain', { name: '<b>\0\ud800../x', expiration: 1_800_000_000 }));
    expect(share).toMatchObject({ name: '<b>../x', expiresAt: 1_800_000_000_000 });
  });

  test.each([
    ...['shareWith', 'name', 'providerId', 'owner', 'shareType', 'resourceType', 'protocol'].map((key) => [
      { [key]: undefined },
      400,
      key,
    ]),
    [{ owner: 'ann' }, 400, 'owner'],
    [{ providerId: 'x'.repeat(256) }, 400, 'providerId'],
    [{ expiration: 1_800_000_000_000 }, 400, 'expiration'],
    [{ expiration: 'soon' }, 400, 'expiration'],
    [{ protocol: { name: 'multi' } }, 400, 'protocol'],
    [{ protocol: { webdav: { uri: 'k' } } }, 400, 'protocol.webdav.sharedSecret'],
    [{ protocol: { name: 'webdav', options: { sharedSecret: 'a\r\nX: y' } } }, 400, 'protocol.options.sharedSecret'],
    [{ protocol: { ssh: { uri: '-oProxyCommand=x@h:22/' } } }, 400, 'protocol.ssh.uri'],
    [
      {
        protocol: {
          webdav: { ...dav, requirements: ['must-use-mfa'] },
          webapp: { ...app, requirements: ['use-code'] },
        },
      },
      400,
      'protocol.webapp.requirements',
    ],
    [{ protocol: { webdav: { ...dav, requirements: ['must-dance'] } } }, 501, 'protocol.webdav.requirements'],
    [{ protocol: { name: 'talk-v1', options: {} } }, 501, 'protocol'],
    [{ shareType: 'community' }, 501, 'shareType'],
    [{ shareType: 'federation', encryption: { scheme: 'ocm-mls-1' } }, 501, 'encryption'],
    [{ shareType: 'federation', mlsGroupId: 'AAEC' }, 501, 'mlsGroupId'],
    [{ encryption: { scheme: 'ocm-mls' } }, 501, 'encryption'],
    [{ resourceType: 'calendar' }, 501, 'resourceType'],
  ])('%j gets %i for %s', (changes, status, field) => {
    expect(() => parseShare(shareFrom('plain', changes))).toThrow(fault(status, field));
  });

  test.each([
    [[], { recipientPublicKeys: [] }],
    [
      { recipientDisplayName: 'Bob', recipientPublicKeys: ['a', 7] },
      { recipientDisplayName: 'Bob', recipientPublicKeys: ['a'] },
    ],
    [{ recipientPublicKey: 'a' }, { recipientPublicKeys: ['a'] }],
  ])('the reply %j', (reply, read) => {
    expect(parseShareReply(reply)).toEqual(read);
  });
});

describe('notifications', () => {
  const ann = { id: 'ann', host: 'us.example' };
  const about = { providerId: 'p1', resourceType: 'folder', sharedSecret: 's' };

  test.each([
    { type: 'SHARE_ACCEPTED', ...about },
    { type: 'SHARE_CHANGE_PERMISSION', ...about, permissions: ['read', 'write'], expiresAt: 1_800_000_000_000 },
    { type: 'SHARE_CHANGE_PERMISSION', ...about, expiresAt: null },
    { type: 'REQUEST_RESHARE', ...about, shareWith: ann, permissions: ['read'] },
    { type: 'CONTACT_REMOVED', user: ann, targetUser: { id: 'bob', host: 'peer.example' } },
    { type: 'USER_REMOVED', user: ann, message: 'left' },
    { type: 'GROUP_REMOVED', group: ann },
  ])('$type survives the wire', (notification) => {
    const body = wire(buildNotification(notification, peerOf('draft'), 'us.example'));
    expect(parseNotification(body)).toEqual({ ...notification, senderDomain: { host: 'us.example' } });
  });

  test.each([
    [{ notificationType: 'SHARE_ACCEPTED', resourceType: 'file', providerId: 'p1' }, { providerId: 'p1' }],
    [{ type: 'SHARE_ACCEPTED', providerId: 42, notification: [] }, { providerId: '42' }],
    [
      { notificationType: 'SHARE_UNSHARED', providerId: 'p1', notification: { grantee: 'bob' } },
      { grantee: 'bob', sharedSecret: undefined },
    ],
    [
      {
        notificationType: 'SHARE_CHANGE_PERMISSION',
        providerId: 'p1',
        notification: { protocol: { webdav: { ...dav, permissions: ['write'] } } },
      },
      { sharedSecret: 's', permissions: ['read', 'write'], expiresAt: undefined },
    ],
    [
      { notificationType: 'GROUP_REMOVED', senderDomain: 'a.example', notification: { group: { groupId: 'lab' } } },
      { group: { id: 'lab', host: 'a.example' } },
    ],
    [
      { notificationType: 'USER_REMOVED', senderDomain: 'a.example', notification: { user: { userId: 'zed' } } },
      { user: { id: 'zed', host: 'a.example' } },
    ],
    [
      {
        notificationType: 'CONTACT_REMOVED',
        senderDomain: 'a.example',
        notification: { user: { userId: 'zed', targetUserId: 'bob@b.example' } },
      },
      { user: { id: 'zed', host: 'a.example' }, targetUser: { id: 'bob', host: 'b.example' } },
    ],
    [{ notificationType: 'REQUEST_SHARE', collectionId: 'c' }, { type: 'REQUEST_SHARE' }],
    [{ notificationType: 'REQUEST_SHARE', notification: { collectionId: 'c' } }, { type: 'REQUEST_SHARE' }],
    [{ notificationType: 'X'.repeat(300) }, { type: 'unknown' }],
    [{ notificationType: 'share_accepted', notification: 7 }, { type: 'unknown' }],
  ])('reads %j', (body, expected) => {
    expect(parseNotification(body)).toMatchObject(expected);
  });

  test.each([
    [[], 'body'],
    ...[' ', '\u0085', 1, true, ['SHARE_ACCEPTED'], {}, null].map((type) => [
      { notificationType: type },
      'notificationType',
    ]),
    [{ notificationType: 'X', senderDomain: 'a b' }, 'senderDomain'],
    [{ notificationType: 'SHARE_UNSHARED', notification: {} }, 'notification.file.providerId'],
    [{ notificationType: 'REQUEST_RESHARE', providerId: 'p1' }, 'notification.file.shareWith'],
    [
      { notificationType: 'CONTACT_REMOVED', notification: { user: { userId: 'a@b' } } },
      'notification.user.targetUserId',
    ],
    [{ notificationType: 'GROUP_REMOVED', notification: { group: { groupId: 'lab' } } }, 'notification.group.groupId'],
    [{ notificationType: 'USER_REMOVED', notification: { user: { userId: 'zed' } } }, 'notification.user.userId'],
  ])('refuses %j', (body, field) => {
    expect(() => parseNotification(body)).toThrow(fault(400, field));
  });
});

describe('token requests', () => {
  test('a form, or the older JSON', () => {
    const read = { code: 'a+b', clientId: 'b.example' };
    expect(parseTokenRequest('grant_type=authorization_code&client_id=b.example&code=a%2Bb&scope=1&scope=2')).toEqual(
      read,
    );
    expect(parseTokenRequest('{"grant_type":"ocm_authorization_code","client_id":"b.example","code":"a+b"}')).toEqual(
      read,
    );
  });

  test.each([
    ['', 'invalid_request'],
    ['grant_type=authorization_code', 'invalid_request'],
    ['grant_type=authorization_code&code=a&code=b', 'invalid_request'],
    ['{"grant_type":"authorization_code","code":{}}', 'invalid_request'],
    ['{', 'invalid_request'],
    ['grant_type=password&code=a', 'unsupported_grant_type'],
  ])('%j is %s', (body, code) => {
    expect(() => parseTokenRequest(body)).toThrow(expect.objectContaining({ status: 400, code }));
  });

  test.each([
    ['B.example:8443', true, true],
    ['b.example', true, false],
    [undefined, false, true],
    ['https://idp.example/realm', false, true],
    ['b.example:1', false, false],
    ['c.example', false, false],
  ])('client_id %s: signed %s, unsigned %s', (clientId, ...expected) => {
    expect([true, false].map((signed) => clientIdMatches(clientId, 'b.example:8443', signed))).toEqual(expected);
  });

  test('a reply needs a token that fits in a header', () => {
    expect(parseTokenReply({ access_token: 't', token_type: 'bearer' })).toEqual({
      accessToken: 't',
      expiresInSeconds: 60,
    });
    expect(() => parseTokenReply({ access_token: 'a\nb' })).toThrow('access_token');
  });
});

describe('a message with any one value replaced', () => {
  const pathsOf = (value, path = []) => [
    path,
    ...(typeof value === 'object' && value
      ? Object.entries(value).flatMap(([key, inner]) => pathsOf(inner, [...path, key]))
      : []),
  ];
  const replaced = (value, [key, ...rest], other) =>
    key === undefined ? other : Object.assign(structuredClone(value), { [key]: replaced(value[key], rest, other) });
  const everything = {
    name: 'multi',
    options: {},
    webdav: { ...dav, permissions: ['read'] },
    webapp: app,
    ssh: { uri: 'u@h:22/' },
  };
  const change = {
    notificationType: 'SHARE_CHANGE_PERMISSION',
    notification: { file: { providerId: 'p', permissions: ['read'], expiration: 0 } },
  };

  test.each([
    ['share', parseShare, shareFrom('reva', { protocol: everything })],
    ['notification', parseNotification, change],
    ['discovery', (body) => parseDiscovery(body, 'https://peer.example/'), wire(documentOf('nextcloud-35'))],
  ])('is read or refused, and never crashes: %s', (_, parse, message) => {
    fc.assert(
      fc.property(fc.constantFrom(...pathsOf(message)), fc.jsonValue({ maxDepth: 2 }), (path, other) => {
        try {
          return Boolean(parse(replaced(message, path, other)));
        } catch (error) {
          return error instanceof SidecarError && [400, 501].includes(error.status) && Boolean(error.details.field);
        }
      }),
      { seed: 20_260_303, numRuns: 1000 },
    );
  });
});
