// What each product publishes and sends. `publicKey: true` stands for the fake peer's RSA key.
const ALL_PATHS = ['/.well-known/ocm', '/ocm-provider', '/ocm-provider/'];

const types = (names, protocols, shareTypes = ['user']) => names.map((name) => ({ name, shareTypes, protocols }));
const common = ({ shareWith, providerId }) => ({ shareWith, providerId, name: 'Plans', shareType: 'user' });

const nextcloud = (url) => ({
  apiVersion: '1.0-proposal1',
  endPoint: `${url}/index.php/ocm`,
  resourceTypes: types(['file'], { webdav: '/public.php/webdav/' }, ['user', 'group']),
});

function nextcloudShare(given) {
  const permissions = '{http://open-cloud-mesh.org/ns}share-permissions';
  const owner = `ann@${given.url}`;
  return {
    ...common(given),
    resourceType: 'file',
    description: '',
    owner,
    ownerDisplayName: 'ann',
    sharedBy: owner,
    sharedByDisplayName: 'ann',
    protocol: { name: 'webdav', options: { sharedSecret: given.secret, permissions } },
  };
}

const revaShare = (id, path) => (given) => ({
  ...common(given),
  resourceType: 'folder',
  description: '',
  owner: `${id}@${given.host}`,
  sender: `${id}@${given.host}`,
  ownerDisplayName: '',
  senderDisplayName: 'Ann',
  code: '',
  expiration: 0,
  protocol: {
    name: 'multi',
    options: {},
    webdav: {
      sharedSecret: given.secret,
      permissions: ['read', 'write'],
      uri: `${given.url}${path}/${given.providerId}`,
    },
  },
});

const draftShare =
  (webdav, resourceType = 'folder') =>
  (given) => ({
    ...common(given),
    resourceType,
    owner: `ann@${given.host}`,
    sender: `ann@${given.host}`,
    protocol: { name: 'multi', webdav: { uri: given.providerId, sharedSecret: given.secret, ...webdav } },
  });

const signing = (url) => ({ tokenEndPoint: `${url}/ocm/token`, jwksUri: `${url}/ocm/jwks` });

export const PRODUCTS = {
  draft: {
    signs: 'rfc9421',
    discovery: (url) => ({
      apiVersion: '1.5.0',
      endPoint: `${url}/ocm`,
      resourceTypes: types(
        ['file', 'folder'],
        {
          webdav: '/dav/',
          'webdav-receive': { uri: 'absolute' },
          'webapp-receive': { targets: ['blank'] },
          'ssh-receive': {},
        },
        ['user', 'group'],
      ),
      capabilities: ['exchange-token', 'http-sig', 'notifications', 'protocol-object', 'invites', 'enforce-mfa'],
      inviteAcceptDialog: '/accept',
      ...signing(url),
    }),
    share: draftShare({ permissions: ['read', 'write'], requirements: ['must-exchange-token'] }),
  },
  plain: {
    discovery: (url) => ({
      apiVersion: '1.5.0',
      endPoint: `${url}/ocm`,
      resourceTypes: types(['file', 'folder'], { webdav: '/dav/' }, ['user', 'group']),
      capabilities: ['notifications', 'protocol-object', 'invites'],
    }),
    share: draftShare({ permissions: ['read', 'write'] }),
  },
  'nextcloud-27': { paths: ['/ocm-provider/'], discovery: nextcloud, share: nextcloudShare },
  'nextcloud-33': {
    signs: 'cavage',
    paths: ALL_PATHS,
    discovery: (url) => ({
      ...nextcloud(url),
      version: '1.1.0',
      provider: 'Nextcloud 33.0.2.2',
      publicKey: true,
      capabilities: ['invite-accepted', 'notifications', 'shares'],
    }),
    share: nextcloudShare,
  },
  'nextcloud-35': {
    signs: 'rfc9421',
    alg: 'ES256',
    paths: ALL_PATHS,
    discovery: (url) => ({
      ...nextcloud(url),
      version: '1.1.2',
      publicKey: true,
      capabilities: ['notifications', 'shares', 'exchange-token', 'protocol-object', 'http-sig'],
      tokenEndPoint: `${url}/apps/cloud_federation_api/api/v1/access-token`,
      jwksUri: `${url}/ocm/jwks`,
    }),
    share: (given) => ({
      ...nextcloudShare(given),
      protocol: {
        name: 'webdav',
        webdav: { uri: `${given.url}/elsewhere`, sharedSecret: given.secret, permissions: ['read'] },
      },
    }),
  },
  owncloud: {
    paths: ['/ocm-provider/'],
    discovery: (url) => ({
      apiVersion: '1.0-proposal1',
      endPoint: `${url}/index.php/apps/federatedfilesharing`,
      shareTypes: [{ name: 'file', protocols: { webdav: '/public.php/webdav/' } }],
    }),
    share: (given) => ({
      ...common(given),
      resourceType: 'file',
      owner: `ann@${given.url}`,
      sender: `ann@${given.url}`,
      protocol: { name: 'webdav', options: { sharedSecret: given.secret } },
    }),
  },
  reva: {
    discovery: (url) => ({
      apiVersion: '1.3.0',
      endPoint: `${url}/ocm`,
      resourceTypes: types(['file', 'folder'], {
        webdav: '/remote.php/dav/ocm',
        'webdav-receive': { uri: 'absolute' },
      }),
      capabilities: ['invites', 'protocol-object', 'invite-wayf', 'exchange-token'],
      criteria: ['must-invite'],
      tokenEndPoint: `${url}/ocm/token`,
      inviteAcceptDialog: `${url}/sciencemesh-app/invitations`,
    }),
    share: revaShare('ann', '/remote.php/dav/ocm'),
  },
  ocis: {
    created: 200,
    discovery: (url) => ({
      apiVersion: '1.1.0',
      endPoint: `${url}/ocm`,
      resourceTypes: types(['file'], { webdav: '/dav/ocm' }),
      capabilities: ['/invite-accepted'],
    }),
    share: revaShare('u1@idp.example.org', '/dav/ocm'),
  },
  opencloud: {
    created: 200,
    discovery: (url) => ({
      apiVersion: '1.2.0',
      endPoint: `${url}/ocm`,
      resourceTypes: types(['file'], { webdav: '/dav/ocm' }),
      capabilities: ['invites', 'webdav-uri', 'protocol-object', 'invite-wayf'],
      inviteAcceptDialog: `${url}/open-cloud-mesh/accept-invite`,
    }),
    share: revaShare('u1@https://idp.example.org', '/dav/ocm'),
  },
  seafile: {
    paths: ['/ocm-provider/'],
    discovery: (url) => ({
      apiVersion: '1.0-proposal1',
      endPoint: `${url}/ocm-via-webdav/`,
      resourceTypes: types(['file'], { webdav: 'seafdav' }),
    }),
    share: nextcloudShare,
  },
  'opencloudmesh-go': {
    signs: 'rfc9421',
    discovery: (url) => ({
      apiVersion: '1.4.0',
      endPoint: `${url}/ocm`,
      resourceTypes: types(['file'], { webdav: '/webdav/ocm/', 'webdav-receive': { uri: 'relative' } }),
      capabilities: ['http-sig', 'exchange-token', 'invites', 'notifications'],
      criteria: ['must-use-http-sig', 'must-exchange-token', 'must-invite'],
      ...signing(url),
    }),
    share: draftShare({ permissions: ['read'], requirements: ['must-exchange-token'] }, 'file'),
  },
};
