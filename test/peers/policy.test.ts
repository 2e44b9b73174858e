import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import { parseShare } from '../../src/ocm/parse-share.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { at, startPeers } from './setup.ts';

let own = null;
let plain = null;
beforeAll(async () => {
  own = await startPeers({ sftp: { listen: '127.0.0.1:2222' } });
  plain = await startPeers({ webapp: { enabled: false }, datatx: { enabled: false }, ssh: { receive: false } });
});
afterEach(() => own.reload());

const REQUEST = {
  shareType: 'user',
  resourceType: 'folder',
  protocols: ['webdav'],
  permissions: ['read'],
  requireMfa: false,
};

async function requirementsFor(product, request = {}, sidecar = own, discovery = {}) {
  const peer = await startFakePeer({ product, discovery });
  return sidecar.peers.requirementsFor(await sidecar.peers.discover(at(peer)), { ...REQUEST, ...request });
}

describe('allow and deny', () => {
  test('deny wins, and an empty allow list means all', () => {
    const allowed = () =>
      ['a.example.org', 'b.example.org', 'c.example'].filter((host) => own.peers.policy.allows(host));
    expect(allowed()).toHaveLength(3);
    own.reload({ allow: ['*.example.org'], deny: ['b.example.org'] });
    expect(allowed()).toEqual(['a.example.org']);
  });

  test('hold at once in both directions, with a warm cache too, and are audited', async () => {
    const peer = await startFakePeer();
    const share = parseShare(peer.share(`bob@${own.host}`));
    const attempts = [
      () => own.peers.authenticate(own.request(peer), at(peer)),
      () => own.peers.identify(own.request(peer, { method: 'GET' })),
      () => own.peers.post(at(peer), 'shares', {}),
      () => own.peers.mount(share),
      () => own.peers.exchangeCode(at(peer), 'code'),
      () => own.peers.inviteDialog(at(peer)),
    ];
    for (const attempt of attempts) await attempt();
    const before = peer.requests.length;
    for (const lists of [{ deny: [peer.host] }, { allow: ['other.example'] }]) {
      own.reload(lists);
      for (const attempt of attempts)
        await expect(attempt()).rejects.toMatchObject({ status: 403, code: 'peer_denied' });
    }
    expect(peer.requests).toHaveLength(before);
    expect(own.runtime.logs).toContainEqual(expect.objectContaining({ event: 'policy.refused', peer: peer.host }));
  });

  test.each([
    [{ allow: ['https://a.example'] }, 'host pattern'],
    [{ overrides: { 'a.example': { dialect: 'klingon' } } }, 'dialect'],
    [{ federations: [{ url: 'https://a.example/' }] }, 'either `publicKey` or `unsigned: true`'],
    [{ federations: [{ url: 'https://a.example/', publicKey: 'nonsense' }] }, 'must be a public key'],
  ])('the configuration refuses %j', (peers, message) => {
    expect(() => own.reload(peers)).toThrow(message);
  });
});

describe('our discovery', () => {
  test('its criteria follow the settings', () => {
    expect(own.peers.ownDiscovery().criteria).toEqual([]);
    own.reload({
      requireSignatures: true,
      requireCodeFlow: true,
      requireInvite: true,
      allow: ['a.example'],
      deny: ['b.example'],
    });
    expect(own.peers.ownDiscovery().criteria).toEqual([
      'must-use-http-sig',
      'must-exchange-token',
      'must-invite',
      'allowlist',
      'denylist',
    ]);
  });

  test('lists only the protocols that are switched on', () => {
    const protocols = ({ peers }) => JSON.parse(JSON.stringify(peers.ownDiscovery().resourceTypes[1].protocols));
    expect(protocols(plain)).toEqual({ webdav: '/ocm/dav/', 'webdav-receive': { uri: 'relative' } });
    const paths = { webdav: '/ocm/dav/', datatx: '/ocm/dav/', ssh: '127.0.0.1:2222' };
    expect(protocols(own)).toMatchObject({
      ...paths,
      webapp: {},
      'webapp-receive': { targets: ['blank', 'iframe'] },
      'ssh-receive': {},
    });
    own.reload({ simpleDiscovery: true });
    expect(protocols(own)).toEqual(paths);
  });

  test('another sidecar is recognised, and offered only what it lists', async () => {
    const peer = await own.peers.discover(at(plain));
    expect(peer.dialect).toMatchObject({ name: 'ocm-sidecar', extendsExpiry: true, signature: 'rfc9421' });
    for (const protocol of ['datatx', 'webapp', 'ssh']) {
      expect(() => own.peers.requirementsFor(peer, { ...REQUEST, protocols: [protocol] })).toThrow(
        `does not list ${protocol}`,
      );
    }
  });
});

describe('the requirements of a share that we send', () => {
  test('the code flow is required of a peer that lists it', async () => {
    expect(await requirementsFor('draft', { protocols: ['webdav', 'datatx', 'webapp', 'ssh'] })).toEqual({
      requirements: ['must-exchange-token'],
      webappTargets: ['blank'],
    });
    expect((await requirementsFor('nextcloud-33', { shareType: 'group' })).requirements).toEqual([]);
  });

  test('Reva gets the code flow only where something calls for it', async () => {
    const protocols = { webdav: '/remote.php/dav/ocm', 'webapp-receive': { targets: ['blank'] } };
    const required = async (request = {}, discovery = {}) => {
      const listed = { resourceTypes: [{ name: 'folder', protocols }], ...discovery };
      return (await requirementsFor('reva', request, own, listed)).requirements;
    };
    expect(await required()).toEqual([]);
    expect(await required({ protocols: ['webdav', 'webapp'] })).toEqual(['must-exchange-token']);
    expect(await required({}, { criteria: ['must-exchange-token'] })).toEqual(['must-exchange-token']);
    own.reload({ requireCodeFlow: true });
    expect(await required()).toEqual(['must-exchange-token']);
  });

  test('a share type must be listed for the resource type that is shared', async () => {
    const resourceTypes = [
      { name: 'calendar', shareTypes: ['user', 'group'] },
      { name: 'folder', shareTypes: ['user'] },
      { name: 'file', shareTypes: ['user', 'group'] },
    ];
    const forGroup = (resourceType) =>
      requirementsFor('plain', { shareType: 'group', resourceType }, own, { resourceTypes });
    await expect(forGroup('folder')).rejects.toThrow('no shares for a group');
    expect((await forGroup('file')).requirements).toEqual([]);
  });

  test.each([
    ['reva', { shareType: 'group' }, 'no shares for a group'],
    ['opencloudmesh-go', { permissions: ['read', 'write'] }, 'write permission'],
    ['nextcloud-35', { protocols: ['datatx'] }, 'does not list datatx'],
    ['nextcloud-33', { requireMfa: true }, 'does not list enforce-mfa'],
    ['draft', { requireMfa: true }, 'not trusted'],
  ])('%s cannot have %j', async (product, request, message) => {
    await expect(requirementsFor(product, request)).rejects.toThrow(message);
  });

  test.each(['datatx', 'webapp', 'ssh'])('%s must be switched on here', async (protocol) => {
    await expect(requirementsFor('draft', { protocols: [protocol] }, plain)).rejects.toMatchObject({
      code: 'protocol_off',
    });
  });

  test('MFA needs both the capability and trust', async () => {
    own.reload({ trustMfa: ['127.0.0.1'] });
    expect((await requirementsFor('draft', { requireMfa: true })).requirements).toContain('must-use-mfa');
    await expect(requirementsFor('plain', { requireMfa: true })).rejects.toThrow('enforce-mfa');
    await expect(requirementsFor('draft', { requireMfa: true, protocols: ['ssh'] })).rejects.toThrow(
      'no second factor',
    );
  });

  test('a share that could never be opened is not made', async () => {
    own.reload({ requireCodeFlow: true, requireSignatures: true });
    await expect(requirementsFor('nextcloud-33')).rejects.toThrow('peers.requireCodeFlow');
    await expect(requirementsFor('reva')).rejects.toThrow('cannot sign its token requests');
  });
});

describe('a share that arrives', () => {
  const offered = (peer, protocol) => parseShare(peer.share(`bob@${own.host}`, protocol && { protocol }));
  const app = (uri) => ({ uri, sharedSecret: 's', permissions: ['view'] });

  test.each([
    ['protocol.webdav.uri', (other) => ({ webdav: { uri: `${other.url}/dav`, sharedSecret: 's' } })],
    ['protocol.webdav.uri', (other) => ({ webdav: { uri: `//${other.host}/dav`, sharedSecret: 's' } })],
    ['protocol.webapp.uri', (other) => ({ webapp: app(other.url) })],
    ['protocol.ssh.uri', () => ({ ssh: { uri: 'u@other.example:22/' } })],
  ])('may have its %s elsewhere only if it is signed', async (field, protocolAt) => {
    const peer = await startFakePeer({ product: 'plain' });
    const share = offered(peer, protocolAt(plain));
    await expect(own.peers.admit(share, false)).rejects.toMatchObject({ status: 403, details: { field } });
    expect(await own.peers.admit(share, true)).toEqual(share);
    expect(await own.peers.admit(offered(peer), false)).toMatchObject({ name: 'Plans' });
  });

  test('must use the code flow where that is required', async () => {
    own.reload({ requireCodeFlow: true });
    const [modern, older] = [await startFakePeer(), await startFakePeer({ product: 'nextcloud-33' })];
    expect(await own.peers.admit(offered(modern), true)).toMatchObject({ name: 'Plans' });
    await expect(own.peers.admit(offered(older), true)).rejects.toMatchObject({ code: 'code_flow_required' });
  });

  test('loses the protocols that are switched off, and gets 501 if none is left', async () => {
    const peer = await startFakePeer();
    const others = { webapp: app(peer.url), ssh: { uri: `u@${peer.host}/` } };
    const webdav = { uri: 'k', sharedSecret: 's', accessTypes: ['remote', 'datatx'] };
    expect(await plain.peers.admit(offered(peer, { webdav, ...others }), true)).toMatchObject({
      webdav: { accessTypes: ['remote'] },
      webapp: undefined,
      ssh: undefined,
    });
    await expect(plain.peers.admit(offered(peer, others), true)).rejects.toMatchObject({ status: 501 });
  });
});
