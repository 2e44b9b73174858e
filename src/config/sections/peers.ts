import { z } from 'zod';
import { filePath, flag, networks } from '../values.ts';

const hostPatterns = z.array(z.string().min(1)).default([]);

export const peerKeys = {
  peers: z
    .strictObject({
      allow: hostPatterns.describe('Hosts to work with, such as `*.example.org`. Empty means all.'),
      deny: hostPatterns.describe('Hosts to refuse, whatever `allow` says.'),
      privateNetworks: networks('Private or loopback ranges that peers may live in.'),
      plainHttp: flag(false, 'Fall back to `http://` for peers. For test set-ups.'),
      caFile: filePath('Extra certificate authorities to trust for peers, as PEM.').optional(),
      requireSignatures: flag(false, 'Refuse unsigned messages. Peers that can sign always must.'),
      requireInvite: flag(false, "Refuse shares from anyone who is not the recipient's contact."),
      requireCodeFlow: flag(false, 'Make and take only shares that use the code flow.'),
      acceptFromContacts: flag(false, "Accept contacts' signed shares without asking."),
      trustMfa: hostPatterns.describe('Hosts that are trusted to enforce a second factor.'),
      overrides: z
        .record(z.string(), z.strictObject({ dialect: z.string().optional().describe('Force this dialect.') }))
        .default({})
        .describe('Settings for one host.'),
    })
    .prefault({}),
};
