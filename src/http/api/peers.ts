import { z } from 'zod';
import { SidecarError } from '../../lib/errors.ts';
import { parseServer } from '../../ocm/address.ts';
import { DONE, done, listOf, time } from './fields.ts';
import { route } from './route.ts';

const peerStatus = z
  .object({
    host: z.string(),
    dialect: z.string().optional(),
    provider: z.string().optional(),
    mustSign: z.boolean().describe('Its unsigned messages are refused, until it is forgotten.'),
    lastContactAt: time.optional(),
    lastError: z.string().optional(),
    lastErrorAt: time.optional(),
    unreachableSince: time.optional(),
  })
  .meta({ id: 'Peer' });

const names = listOf(z.string());

const inspection = z.object({
  ...peerStatus.shape,
  discovery: z
    .object({
      apiVersion: z.string(),
      provider: z.string().optional(),
      endPoint: z.string(),
      capabilities: names,
      criteria: names,
      resourceTypes: listOf(
        z.object({
          name: z.string(),
          shareTypes: names,
          webdav: z.string().optional(),
          webapp: z.string().optional(),
          ssh: z.string().optional(),
          webdavReceive: z.string().optional(),
          webappTargets: names,
          receivesSsh: z.boolean(),
        }),
      ),
      tokenEndPoint: z.string().optional(),
      jwksUri: z.string().optional(),
      inviteAcceptDialog: z.string().optional(),
    })
    .describe("Its discovery document, in today's spellings."),
  keys: listOf(z.object({ keyId: z.string(), algorithm: z.string(), scheme: z.string() })),
  talk: z
    .object({
      name: z.string().describe('The dialect.'),
      shape: z.string(),
      signature: z.string(),
      codeFlow: z.string(),
      shareTypes: names,
      permissions: names,
      notifications: names,
      needsInvite: z.boolean(),
      extendsExpiry: z.boolean(),
    })
    .describe('How we will talk to it.'),
  problems: names.describe('What will block sharing.'),
  notes: names.describe('What limits sharing without blocking it.'),
  theirSteps: names.describe('What the other side must do, in words that can be sent on to its operator.'),
  providersEntry: z.record(z.string(), z.unknown()).optional().describe('Our entry for its providers file.'),
});

const conformanceFinding = z.object({
  check: z.string(),
  ok: z.boolean(),
  section: z.string().describe('The section of draft-ietf-ocm-open-cloud-mesh-08.'),
  message: z.string(),
});

const syncReport = z.object({
  peer: z.string(),
  entries: z.number(),
  applied: z.number().describe('Entries that were new to us.'),
  refused: z.number().describe('Entries that failed validation or the trust rules.'),
  orphans: z.number().describe('Shares and contacts removed because the journal does not know them.'),
});

const rotation = z.object({
  keyId: z.string(),
  retired: listOf(z.object({ keyId: z.string(), publishedUntil: time })),
});

const rsaRotation = z.object({ rotated: z.boolean(), pinnedBy: listOf(z.string()) });

export type PeerJson = z.output<typeof peerStatus>;
export type InspectionJson = z.output<typeof inspection>;
export type ConformanceJson = z.output<typeof conformanceFinding>;
export type SyncJson = z.output<typeof syncReport>;
export type RotationJson = z.output<typeof rotation>;
export type RsaRotationJson = z.output<typeof rsaRotation>;

export const peerRoutes = [
  route({
    id: 'listPeers',
    method: 'GET',
    path: '/peers',
    summary: 'List the servers that we have dealt with.',
    access: 'operator',
    output: listOf(peerStatus),
    handle: ({ services }) => services.peers.list(),
  }),
  route({
    id: 'inspectPeer',
    method: 'GET',
    path: '/peers/:host',
    summary: 'Discover a server afresh, and say how we will talk to it.',
    access: 'operator',
    output: inspection,
    handle: async ({ services, params }) => services.peers.inspect(parseServer(params.host)),
  }),
  route({
    id: 'testPeer',
    method: 'POST',
    path: '/peers/:host/test',
    summary: "Check a server's discovery, keys and error replies against the draft. It changes nothing there.",
    access: 'operator',
    output: listOf(conformanceFinding),
    handle: async ({ services, params }) => services.peers.test(parseServer(params.host)),
  }),
  route({
    id: 'syncPeer',
    method: 'POST',
    path: '/peers/:host/sync',
    summary: 'Replay its whole journal now.',
    access: 'operator',
    output: syncReport,
    handle: async ({ services, params }) => services.sharing.journal.sync(parseServer(params.host).host),
  }),
  route({
    id: 'forgetPeer',
    method: 'DELETE',
    path: '/peers/:host',
    summary: 'Drop its keys, its discovery and its duty to sign. Shares stay.',
    access: 'operator',
    output: done,
    async handle({ services, params }) {
      const { host } = parseServer(params.host);
      if (await services.peers.forget(host)) return DONE;
      throw new SidecarError(404, 'no_such_peer', `Nothing is known of ${host}.`, {
        hint: 'A port is part of the name: see `ocm-sidecar peer list`.',
      });
    },
  }),
  route({
    id: 'rotateKeys',
    method: 'POST',
    path: '/keys/rotate',
    summary: 'Sign with a new key. The old one stays published for a while, and the legacy RSA key stays.',
    access: 'operator',
    output: rotation,
    handle: ({ services }) => services.peers.keys.rotate(),
  }),
  route({
    id: 'rotateRsaKey',
    method: 'POST',
    path: '/keys/rotate-rsa',
    summary: 'Replace the legacy RSA key. `pinnedBy` names the peers that may go on expecting the old one.',
    access: 'operator',
    input: z.strictObject({ dryRun: z.boolean().default(false) }),
    output: rsaRotation,
    async handle({ services: { peers }, input: { dryRun } }) {
      const pinnedBy = (await peers.list()).filter(({ pinsLegacyKey }) => pinsLegacyKey).map(({ host }) => host);
      if (!dryRun) await peers.keys.rotateLegacy();
      return { rotated: !dryRun, pinnedBy };
    },
  }),
];
