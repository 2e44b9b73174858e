import { z } from 'zod';
import { flag, listenAddress, seconds } from '../values.ts';

export const sharingKeys = {
  tokens: z.strictObject({ lifetimeSeconds: seconds(300, 'How long an access token lasts.', 86_400) }).prefault({}),
  journal: z
    .strictObject({ pollSeconds: seconds(900, "How often peers' journals are read for lost messages.", 604_800) })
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
