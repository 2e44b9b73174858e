import { z } from 'zod';
import { flag, listenAddress, positive, seconds } from '../values.ts';

export const sharingKeys = {
  tokens: z.strictObject({ lifetimeSeconds: seconds(300, 'How long an access token lasts.', 86_400) }).prefault({}),
  journal: z
    .strictObject({
      pollSeconds: seconds(900, "How often peers' journals are read for lost messages.", 604_800),
      replayMebibytes: positive(32, "The most that one replay reads of a peer's journal, for each type of message."),
      requestsPerMinute: positive(600, 'How often one peer may read our journal. Each 500 entries count once more.'),
    })
    .prefault({}),
  inbox: z
    .strictObject({
      pendingPerSender: positive(20_000, 'Unanswered shares from one server.'),
      pendingPerUser: positive(30_000, 'Unanswered shares for one user or group.'),
      pendingUnsignedPerUser: positive(1000, 'How many of those may be unsigned, which anyone can forge.'),
    })
    .prefault({}),
  trash: z
    .strictObject({
      days: z
        .number()
        .int()
        .min(0)
        .max(3650)
        .default(30)
        .describe('How long deleted and overwritten files are kept. 0 turns it off.'),
    })
    .prefault({}),
  datatx: z.strictObject({ enabled: flag(true, 'Offer and take shares that are meant to be copied.') }).prefault({}),
  webapp: z.strictObject({ enabled: flag(true, 'Offer and take shares that open as a web app.') }).prefault({}),
  ssh: z
    .strictObject({ receive: flag(true, "Take SSH shares, answering with the recipient's public keys.") })
    .prefault({}),
  sftp: z
    .strictObject({
      listen: listenAddress('The address to serve SFTP on.'),
      publicAddress: listenAddress(
        "Where peers reach it. Default: `publicUrl`'s host with `listen`'s port.",
      ).optional(),
    })
    .optional()
    .describe('Offer shares over SSH.'),
};
