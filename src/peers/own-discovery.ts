import type { Config } from '../config/schema.ts';
import { parseListen } from '../lib/listen.ts';
import { API_VERSION, PRODUCT } from '../ocm/discovery.ts';
import type { Json } from '../ocm/message.ts';
import { WEBAPP_TARGETS } from '../ocm/share.ts';

export const WEBDAV_PATH = '/ocm/dav/';

const CAPABILITIES = [
  'exchange-token',
  'http-sig',
  'notifications',
  'protocol-object',
  'webdav-uri',
  'invites',
  'invite-wayf',
  'enforce-mfa',
  'journaling',
];

/** Builds our discovery document. The `legacy` one has the old `apiVersion`, which Nextcloud 27 to 30 insist on. */
export function ownDiscovery(config: Config, criteria: string[], publicKey: Json, legacy: boolean): Json {
  const endPoint = `${config.publicUrl}/ocm`;
  const protocols = protocolsOf(config);
  const shareTypes = ['user', 'group', ...(config.peers.federations.length > 0 ? ['federation'] : [])];
  return {
    enabled: true,
    apiVersion: legacy ? '1.0-proposal1' : API_VERSION,
    version: legacy ? API_VERSION : undefined,
    endPoint,
    provider: PRODUCT,
    resourceTypes: ['file', 'folder'].map((name) => ({ name, shareTypes, protocols })),
    capabilities: CAPABILITIES,
    criteria,
    tokenEndPoint: `${endPoint}/token`,
    jwksUri: `${endPoint}/jwks`,
    inviteAcceptDialog: '/ocm/ui/accept-invite',
    publicKey,
  };
}

function protocolsOf(config: Config): Json {
  const paths = {
    webdav: WEBDAV_PATH,
    datatx: config.datatx.enabled ? WEBDAV_PATH : undefined,
    ssh: sftpAddress(config),
  };
  if (config.peers.simpleDiscovery) return paths;
  return {
    ...paths,
    // If we asked for an absolute URI, opencloudmesh-go would wrongly build it from our host.
    'webdav-receive': { uri: 'relative' },
    ...(config.webapp.enabled && { webapp: {}, 'webapp-receive': { targets: WEBAPP_TARGETS } }),
    ...(config.ssh.receive && { 'ssh-receive': {} }),
  };
}

/** Where peers reach our SFTP server, as `host:port`. */
export function sftpAddress({ sftp, publicUrl }: Config): string | undefined {
  return sftp && (sftp.publicAddress ?? `${new URL(publicUrl).hostname}:${parseListen(sftp.listen).port}`);
}
