import { createPublicKey } from 'node:crypto';
import { z } from 'zod';
import { readServer } from '../../ocm/address.ts';
import { DIALECT_NAMES } from '../../ocm/dialects.ts';
import { readHostPattern } from '../../ocm/host-pattern.ts';
import { filePath, flag, isProxyUrl, networks, seconds, secret } from '../values.ts';

const hostPatterns = z
  .array(z.string().refine(readHostPattern, 'must be a host pattern, such as cloud.example.org or *.example.org'))
  .default([]);

const override = z.strictObject({
  dialect: z.enum(DIALECT_NAMES).optional().describe('Force this dialect.'),
  signature: z.enum(['rfc9421', 'cavage', 'none']).optional().describe('Force the scheme that we sign with.'),
  codeFlow: z.boolean().optional().describe('`false` never uses the code flow, although the peer lists it.'),
});

const federation = z
  .strictObject({
    name: z
      .string()
      .min(1)
      .max(100)
      .optional()
      .describe("Its name in `share create --federation`. Default: the directory's own."),
    url: z.url({ protocol: /^https?$/ }).describe("The federation's directory service."),
    publicKey: secret('The key that signs the directory, as PEM or as a JWK.')
      .refine(isPublicKey, 'must be a public key, as PEM or as a JWK')
      .optional(),
    unsigned: flag(false, 'The directory is plain JSON, with no signature to check.'),
    allow: flag(false, "Add the directory's servers to `peers.allow`. Servers on neither list are then refused."),
    refreshSeconds: seconds(3600, 'How often the directory is read.'),
  })
  .refine(
    (entry) => entry.unsigned === (entry.publicKey === undefined),
    'needs either `publicKey` or `unsigned: true`',
  );

export const peerKeys = {
  peers: z
    .strictObject({
      allow: hostPatterns.describe('Hosts to work with, such as `*.example.org`. No port means any. Empty means all.'),
      deny: hostPatterns.describe('Hosts to refuse, whatever `allow` says.'),
      privateNetworks: networks('Private or loopback ranges that peers may live in.'),
      plainHttp: flag(false, 'Fall back to `http://` for peers. For test set-ups.'),
      caFile: filePath('Extra certificate authorities to trust for peers, as PEM.').optional(),
      proxy: secret('The proxy for peers, directories, the identity provider and ACME. Default: `$HTTPS_PROXY`.')
        .refine(isProxyUrl, 'must be http://[USER:PASSWORD@]HOST:PORT')
        .optional(),
      requireSignatures: flag(false, 'Refuse unsigned messages. Peers that can sign always must.'),
      requireInvite: flag(false, "Refuse shares from anyone who is not the recipient's contact."),
      requireCodeFlow: flag(false, 'Make and take only shares that use the code flow.'),
      acceptFromContacts: flag(false, "Accept contacts' signed shares without asking."),
      acceptFrom: hostPatterns.describe('Hosts whose signed shares are accepted without asking.'),
      trustMfa: hostPatterns.describe('Hosts that are trusted to enforce a second factor.'),
      simpleDiscovery: flag(
        false,
        "List only text values under `protocols`, for Reva before 3.10.2 and OpenCloud's WAYF page. Peers then offer us no web app or SSH.",
      ),
      federations: z
        .array(federation)
        .default([])
        .describe('Directories of servers, for the WAYF page and for `federation` shares.'),
      overrides: z
        .record(z.string().refine(readServer, 'must be a host'), override)
        .default({})
        .describe('Settings for one host.'),
    })
    .prefault({}),
};

/** What `createPublicKey` takes for a key written as PEM or as a JWK. */
export function keyInput(text: string): Parameters<typeof createPublicKey>[0] {
  return text.trimStart().startsWith('{') ? { key: JSON.parse(text), format: 'jwk' } : text;
}

function isPublicKey(text: string): boolean {
  try {
    return Boolean(createPublicKey(keyInput(text)));
  } catch {
    return false;
  }
}
