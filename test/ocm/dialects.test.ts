import { describe, expect, test } from 'vitest';
import { buildShare } from '../../src/ocm/build-share.ts';
import { chooseDialect } from '../../src/ocm/dialects.ts';
import { parseDiscovery } from '../../src/ocm/discovery.ts';
import { mountOf, webappUrlOf } from '../../src/ocm/mount.ts';
import { buildNotification } from '../../src/ocm/notification.ts';
import { parseShare } from '../../src/ocm/parse-share.ts';
import { buildTokenRequest, hasOwnTokenEndPoint } from '../../src/ocm/token.ts';
import { unescapeId } from '../../src/ocm/user-ids.ts';
import { documentOf, OUR_SHARE, peerOf, recording, shareFrom, wire } from './samples.ts';

const BASIC = `Basic ${btoa('s3cret:')}`;
const URI = OUR_SHARE.webdav.uri;
const built = (product, changes = {}, discovery = {}) =>
  wire(buildShare({ ...OUR_SHARE, ...changes }, peerOf(product, discovery)));

describe('discovery', () => {
  test.each([
    ['draft', 'draft', 'rfc9421', 'exchange-token', false],
    ['plain', 'draft', 'none', 'none', false],
    ['nextcloud-27', 'nextcloud', 'none', 'none', false],
    ['nextcloud-33', 'nextcloud', 'cavage', 'none', false],
    ['nextcloud-35', 'nextcloud', 'rfc9421', 'exchange-token', false],
    ['owncloud', 'owncloud', 'none', 'none', false],
    ['reva', 'reva', 'none', 'exchange-token', true],
    ['ocis', 'ocis', 'none', 'none', true],
    ['opencloud', 'opencloud', 'none', 'none', false],
    ['opencloudmesh-go', 'opencloudmesh-go', 'rfc9421', 'exchange-token', true],
    ['seafile', 'seafile', 'none', 'none', false],
  ])('recognises %s', (product, name, signature, codeFlow, needsInvite) => {
    expect(peerOf(product).dialect).toMatchObject({ name, signature, codeFlow, needsInvite, extendsExpiry: false });
  });

  test.each([
    ['OpenCloud', 'reva', 'opencloud'],
    ['OpenCloud', 'ocis', 'opencloud'],
    ['oCIS', 'opencloud', 'ocis'],
    ['ownCloud Infinite Scale', 'nextcloud-27', 'ocis'],
    ['ownCloud', 'ocis', 'ocis'],
    ['ownCloud', 'nextcloud-27', 'owncloud'],
    ['CERNBox', 'ocis', 'reva'],
    ['Nextcloud 33.0.2', 'reva', 'nextcloud'],
    ['Nextcloud', 'owncloud', 'nextcloud'],
    ['Seafile', 'nextcloud-27', 'seafile'],
    ['reva', 'ocis', 'ocis'],
    ['reva', 'opencloud', 'opencloud'],
    ['reva', 'nextcloud-27', 'reva'],
    ['OpenCloudMesh', 'opencloudmesh-go', 'opencloudmesh-go'],
    ['OpenCloudMesh', 'draft', 'draft'],
    ['Prevail Biocis', 'nextcloud-27', 'nextcloud'],
  ])('a server named %s with the paths of %s is %s', (provider, product, name) => {
    expect(peerOf(product, { provider }).dialect.name).toBe(name);
  });

  const publicKey = { keyId: 'https://peer.example/ocm#signature', publicKeyPem: 'PEM' };
  test.each([
    ['31 with signing off', { version: '1.1', publicKey: null }, 'none', []],
    ['31', { version: '1.1', publicKey }, 'cavage', []],
    [
      '32',
      { version: '1.1.0', publicKey, capabilities: ['/invite-accepted', '/notifications', '/shares'] },
      'cavage',
      ['invites', 'notifications', 'shares'],
    ],
  ])('recognises Nextcloud %s', (_, changes, signature, capabilities) => {
    expect(peerOf('nextcloud-27', changes)).toMatchObject({
      dialect: { name: 'nextcloud', shape: 'options', knowsFolders: false, signature },
      discovery: { capabilities },
    });
  });

  test.each([
    [27, 'none'],
    [33, 'cavage'],
  ])('recognises the recorded Nextcloud %i', (version, signature) => {
    const discovery = parseDiscovery(recording(version).discovery, 'http://127.0.0.1/ocm-provider/');
    expect(chooseDialect(discovery)).toMatchObject({ name: 'nextcloud', shape: 'options', signature });
  });

  test.each([
    ['https://peer.example/token', true],
    ['https://cloud.peer.example:8443/token', true],
    ['https://peer.example:8443/token', false],
    ['https://otherpeer.example/token', false],
  ])("whether %s is peer.example's own token endpoint: %s", (tokenEndPoint, own) => {
    expect(hasOwnTokenEndPoint(peerOf('draft', { tokenEndPoint }))).toBe(own);
  });

  test('the operator has the last word', () => {
    const override = { dialect: 'nextcloud', signature: 'cavage', codeFlow: false };
    expect(chooseDialect(peerOf('draft').discovery, override)).toMatchObject({
      shape: 'options',
      signature: 'cavage',
      codeFlow: 'none',
    });
  });

  test('reads older spellings and relative URLs, and drops what it cannot read', () => {
    const { discovery } = peerOf('plain', {
      endPoint: 'https://peer.example/ocm/',
      capabilities: ['/notifications', '/invite-accepted', 'invite-accepted', '/mfa-capable', 'receive-code'],
      criteria: ['http-request-signatures', 'invite', 'code'],
      tokenEndPoint: '/ocm/token',
      inviteAcceptDialog: 'javascript:alert(1)',
      publicKey: null,
      resourceTypes: [7, { name: 'file', protocols: { webdav: '/dav/', 'webdav-receive': 'yes' } }],
    });
    expect(wire(discovery)).toEqual({
      apiVersion: '1.5.0',
      endPoint: 'https://peer.example/ocm',
      capabilities: ['notifications', 'invites', 'enforce-mfa', 'exchange-token'],
      criteria: ['must-use-http-sig', 'must-invite', 'must-exchange-token'],
      olderCodeFlow: true,
      olderMfa: true,
      tokenEndPoint: 'https://peer.example/ocm/token',
      resourceTypes: [
        { name: 'file', shareTypes: ['user'], webdav: '/dav/', webappTargets: [], receivesSsh: false, datatx: false },
      ],
    });
  });

  test.each([
    [{ enabled: false }, 'enabled is false'],
    [{ endPoint: undefined }, 'endPoint is missing'],
    [{ endPoint: 'file:///etc' }, 'endPoint must be an HTTP URL'],
    [{ endPoint: 'https://u:p@peer.example/ocm' }, 'endPoint must be an HTTP URL'],
  ])('refuses %j', (changes, message) => {
    expect(() => parseDiscovery(documentOf('draft', changes), 'https://peer.example/')).toThrow(message);
  });
});

describe('the share that each product gets', () => {
  test("today's draft", () => {
    expect(built('draft', { requirements: ['must-exchange-token'], expiresAt: 1_800_000_000_000 })).toEqual({
      shareWith: 'bob@peer.example',
      name: 'Plans',
      providerId: 'p1',
      owner: 'alice@us.example',
      sender: 'alice@us.example',
      senderDisplayName: 'Alice',
      shareType: 'user',
      resourceType: 'folder',
      expiration: 1_800_000_000,
      protocol: {
        name: 'multi',
        webdav: { uri: URI, sharedSecret: 's3cret', permissions: ['read'], requirements: ['must-exchange-token'] },
      },
    });
  });

  test.each(['nextcloud-27', 'nextcloud-33', 'nextcloud-35', 'owncloud'])('%s', (product) => {
    const share = built(product);
    expect(share).toMatchObject({
      resourceType: 'file',
      sender: 'alice@us.example',
      sharedBy: 'alice@us.example',
      protocol: { name: 'webdav', options: { sharedSecret: 's3cret' } },
    });
    expect(share).not.toHaveProperty('ownerDisplayName');
    const overHttp = { ...OUR_SHARE.owner, base: 'http://us.example' };
    expect(built(product, { owner: overHttp }).owner).toBe('alice@http://us.example');
    expect(built(product, { name: 'a\\b.part' }).name).toBe('a_b_part');
    expect(built(product, { name: `${'😀'.repeat(80)}.txt` }).name).toBe(`${'😀'.repeat(60)}.txt`);
  });

  test.each(['nextcloud-27', 'owncloud'])("%s has 64 characters for the owner's name", (product) => {
    expect(built(product, { ownerDisplayName: '😀'.repeat(80) }).ownerDisplayName).toBe('😀'.repeat(64));
    expect(built('draft', { ownerDisplayName: '😀'.repeat(80) }).ownerDisplayName).toBe('😀'.repeat(80));
  });

  test.each([
    ['jörg', 'j=C3=B6rg'],
    ['a+b@example.org', 'a=2Bb@example.org'],
    ['a=2Bb', 'a=3D2Bb'],
    ["o'neil_1.x-y z=", "o'neil_1.x-y z="],
  ])('Nextcloud knows the user %s as %s', (id, written) => {
    const owner = { ...OUR_SHARE.owner, id };
    const address = `${written}@us.example`;
    expect(built('nextcloud-33', { owner, sender: owner })).toMatchObject({
      owner: address,
      sender: address,
      sharedBy: address,
    });
    expect(unescapeId(written)).toBe(id);
    expect(built('draft', { owner }).owner).toBe(`${id}@us.example`);
  });

  test.each(['a=41', 'a=FF', 'a=00', 'jörg=2B'])('%s is not our spelling of another name', (id) => {
    expect(unescapeId(id)).toBe(id);
  });

  test.each(['reva', 'ocis', 'opencloud'])('%s', (product) => {
    const share = built(product, { owner: { ...OUR_SHARE.owner, base: 'http://us.example' } });
    expect(share).toMatchObject({ resourceType: 'folder', owner: 'alice@us.example' });
    expect(share.protocol).toEqual({
      name: 'multi',
      webdav: { uri: URI, url: URI, sharedSecret: 's3cret', permissions: ['read'] },
    });
  });

  const base64 = (text) => btoa(text).replaceAll('+', '-').replaceAll('/', '_');
  test.each([
    ['opencloud', base64('4c51-0f@https://idp.example.org'), '4c51-0f'],
    ['ocis', base64('4c51-0f@https://idp.example.org:9200/realms/a'), '4c51-0f'],
    ['ocis', base64('4c51@https://idp.example.org').replace(/=+$/, ''), '4c51'],
    ['ocis', '4c51-0f@idp.example.org', '4c51-0f@idp.example.org'],
    ['ocis', 'einstein', 'einstein'],
    ['opencloudmesh-go', base64('4c51@go.example.org'), base64('4c51@go.example.org')],
  ])('%s looks up the user %s as %s', (product, id, written) => {
    expect(built(product, { shareWith: { id, host: 'peer.example' } }).shareWith).toBe(`${written}@peer.example`);
  });

  test('Seafile', () => {
    const owner = { ...OUR_SHARE.owner, base: 'http://us.example' };
    const shareWith = { id: 'bob@example.org', host: 'peer.example' };
    expect(built('seafile', { shareWith, sender: owner, description: 'x'.repeat(300) })).toMatchObject({
      shareWith: 'bob@example.org@https://peer.example',
      sharedBy: 'alice@us.example',
      resourceType: 'file',
      description: 'x'.repeat(255),
      protocol: { name: 'webdav', options: { sharedSecret: 's3cret', permissions: expect.any(String) } },
    });
  });

  test('opencloudmesh-go', () => {
    const share = built('opencloudmesh-go');
    expect(share.resourceType).toBe('file');
    expect(share.protocol).toEqual({
      name: 'multi',
      webdav: { uri: 'k3y', sharedSecret: 's3cret', permissions: ['read'] },
    });
  });

  test('an unknown server of version 1.0', () => {
    expect(built('plain', {}, { apiVersion: '1.0-proposal1', capabilities: [] }).protocol.name).toBe('webdav');
  });

  test('a peer that knows the code flow and MFA only by their older names', () => {
    const older = { capabilities: ['receive-code', '/mfa-capable'] };
    const share = built('plain', { requirements: ['must-exchange-token', 'must-use-mfa'] }, older);
    expect(share).toMatchObject({
      code: 's3cret',
      protocol: { webdav: { requirements: ['use-code', 'mfa-enforced'] } },
    });
    const { url, body } = buildTokenRequest('s3cret', 'us.example', peerOf('plain', older));
    expect(url.href).toBe('https://peer.example/ocm/token');
    expect(JSON.parse(body)).toEqual({ grant_type: 'ocm_authorization_code', client_id: 'us.example', code: 's3cret' });
  });

  test('every protocol at once', () => {
    const requirements = ['must-exchange-token'];
    const webapp = { uri: 'https://us.example/app', sharedSecret: 'w', permissions: ['view'], targets: ['blank'] };
    const { protocol } = built('draft', {
      requirements,
      webdav: { ...OUR_SHARE.webdav, accessTypes: ['remote', 'datatx'], size: 5 },
      webapp,
      ssh: { user: 'k3y', hostname: '[::1]', port: 2222, path: '/', accessTypes: ['remote'] },
    });
    expect(protocol).toMatchObject({
      webdav: { accessTypes: ['remote', 'datatx'], size: 5, requirements },
      webapp: { ...webapp, requirements },
      ssh: { uri: 'k3y@[::1]:2222/' },
    });
  });
});

describe('the notifications that each product gets', () => {
  const about = { providerId: 'p1', resourceType: 'folder', sharedSecret: 's3cret', grantee: 'u1@idp.example' };
  const sent = (product, type, rest = {}) => {
    const body = buildNotification({ type, ...about, ...rest }, peerOf(product), 'us.example');
    return body && wire(body);
  };

  test('Nextcloud: the secret, and the id at the top', () => {
    expect(sent('nextcloud-33', 'SHARE_UNSHARED')).toMatchObject({
      notificationType: 'SHARE_UNSHARED',
      resourceType: 'file',
      providerId: 'p1',
      notification: { sharedSecret: 's3cret' },
    });
  });

  test('Nextcloud is not told that a group has accepted', () => {
    expect(sent('nextcloud-33', 'SHARE_ACCEPTED', { shareType: 'group' })).toBeUndefined();
    expect(sent('nextcloud-33', 'SHARE_ACCEPTED', { shareType: 'user' })).toBeDefined();
    expect(sent('draft', 'SHARE_ACCEPTED', { shareType: 'group' })).toBeDefined();
  });

  test("an answer repeats the share's resource type, also one that its sender does not list", () => {
    expect(sent('opencloudmesh-go', 'SHARE_ACCEPTED').resourceType).toBe('folder');
    expect(sent('opencloudmesh-go', 'SHARE_UNSHARED').resourceType).toBe('file');
  });

  test.each([
    ['https://peer.example/ocm', undefined],
    ['https://other.example/ocm', 's3cret'],
  ])('where a signature is proof, an endpoint at %s gets the secret %s', (endPoint, secret) => {
    const body = buildNotification(
      { type: 'SHARE_DECLINED', ...about },
      peerOf('opencloudmesh-go', { endPoint }),
      'us.example',
    );
    expect(wire(body).notification.sharedSecret).toBe(secret);
  });

  test('oCIS: the grantee, and the whole protocol for a change', () => {
    const body = sent('ocis', 'SHARE_CHANGE_PERMISSION', { share: OUR_SHARE, permissions: ['read'] });
    expect(body).toMatchObject({
      resourceType: 'folder',
      notification: { grantee: 'u1@idp.example', protocol: { webdav: { uri: URI } } },
    });
  });

  test("today's draft: the sender, and the details under `file`", () => {
    expect(sent('draft', 'SHARE_CHANGE_PERMISSION', { permissions: ['read'], expiresAt: null })).toMatchObject({
      senderDomain: 'us.example',
      notification: { file: { providerId: 'p1', permissions: ['read'], expiration: 0 } },
    });
  });

  test.each([
    ['nextcloud-33', 'SHARE_CHANGE_PERMISSION'],
    ['owncloud', 'REQUEST_RESHARE'],
    ['ocis', 'SHARE_ACCEPTED'],
    ['reva', 'SHARE_UNSHARED'],
    ['opencloudmesh-go', 'SHARE_CHANGE_PERMISSION'],
  ])('%s is not sent %s', (product, type) => {
    expect(sent(product, type)).toBeUndefined();
  });
});

describe("mounting each product's share", () => {
  test.each([
    ['draft', '/dav/p1', 'Bearer s3cret', 'required'],
    ['plain', '/dav/p1', 'Bearer s3cret', 'never'],
    ['nextcloud-27', '/public.php/webdav/', BASIC, 'never'],
    ['nextcloud-33', '/public.php/webdav/', BASIC, 'never'],
    ['nextcloud-35', '/public.php/webdav/', BASIC, 'optional'],
    ['owncloud', '/public.php/webdav/', BASIC, 'never'],
    ['reva', '/remote.php/dav/ocm/p1', 'Bearer s3cret', 'never'],
    ['ocis', '/dav/ocm/p1', 'Bearer s3cret', 'never'],
    ['opencloud', '/dav/ocm/p1', 'Bearer s3cret', 'never'],
    ['opencloudmesh-go', '/webdav/ocm/p1', 'Bearer s3cret', 'required'],
  ])('%s', (product, path, authorization, exchange) => {
    const mount = mountOf(parseShare(shareFrom(product)), peerOf(product));
    expect(mount).toMatchObject({ authorization, exchange, code: 's3cret' });
    expect(mount.url.href).toBe(`https://peer.example${path}`);
  });

  test.each(['nextcloud-33', 'owncloud'])('%s under a sub-path', (product) => {
    const base = 'https://peer.example/nc';
    const { url } = mountOf(parseShare(shareFrom(product, {}, base)), peerOf(product, {}, base));
    expect(url.href).toBe(`${base}/public.php/webdav/`);
  });

  test.each([
    ['/dav', 'k', 'https://peer.example/dav/k'],
    ['/dav/', '/other/k', 'https://peer.example/dav/other/k'],
    ['/dav', '/dav/k', 'https://peer.example/dav/k'],
    ['/dav', '/davit', 'https://peer.example/dav/davit'],
    ['/dav/', 'dav/k', 'https://peer.example/dav/dav/k'],
    [undefined, '/other/k', 'https://peer.example/other/k'],
    ['https://files.example/dav/', 'k', 'https://files.example/dav/k'],
    ['/dav/', 'a b', 'https://peer.example/dav/a%20b'],
  ])('the path %s and the uri %s', (webdav, uri, href) => {
    const share = parseShare(shareFrom('plain', { protocol: { name: 'multi', webdav: { uri, sharedSecret: 's' } } }));
    expect(mountOf(share, peerOf('plain', { resourceTypes: [{ name: 'file', protocols: { webdav } }] })).url.href).toBe(
      href,
    );
  });

  test.each(['../k', 'a/../../k', '%2e%2e/k', '/dav/../k'])('the uri %s may not leave the discovered path', (uri) => {
    const share = parseShare(shareFrom('plain', { protocol: { name: 'multi', webdav: { uri, sharedSecret: 's' } } }));
    expect(() => mountOf(share, peerOf('plain'))).toThrow('protocol.webdav.uri must');
  });

  test.each([
    ['reva', undefined, 'never'],
    ['reva', ['must-exchange-token'], 'required'],
    ['draft', undefined, 'required'],
  ])('from %s, beside a web app that needs the exchange, WebDAV with %j', (product, requirements, exchange) => {
    const { protocol } = shareFrom('reva');
    const webapp = { uri: 'https://peer.example/app', permissions: ['read'], requirements: ['must-exchange-token'] };
    const share = parseShare(shareFrom('reva', { protocol: { webdav: { ...protocol.webdav, requirements }, webapp } }));
    expect(mountOf(share, peerOf(product)).exchange).toBe(exchange);
  });

  test('an older web app URI is relative to the discovered path, and only HTTP will do', () => {
    const peer = peerOf('plain', { resourceTypes: [{ name: 'file', protocols: { webapp: '/app' } }] });
    const urlOf = (uriTemplate) =>
      webappUrlOf(
        parseShare(shareFrom('plain', { protocol: { webapp: { uriTemplate, viewMode: 'read', sharedSecret: 's' } } })),
        peer,
      );
    expect(urlOf('k/{relative-path-to-shared-resource}').href).toBe('https://peer.example/app/k/');
    for (const path of ['/app/k', '/k']) expect(urlOf(path).href).toBe('https://peer.example/app/k');
    expect(() => urlOf('javascript:alert(1)')).toThrow('protocol.webapp.uri must be an HTTP URL');
  });
});
