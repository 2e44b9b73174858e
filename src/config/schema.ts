import { z } from 'zod';
import { peerKeys } from './sections/peers.ts';
import { serverKeys } from './sections/server.ts';
import { sharingKeys } from './sections/sharing.ts';
import { storeKeys } from './sections/store.ts';
import { userKeys } from './sections/users.ts';
import { webKeys } from './sections/web.ts';

export const configSchema = z.strictObject({
  ...serverKeys,
  ...storeKeys,
  ...userKeys,
  ...peerKeys,
  ...sharingKeys,
  ...webKeys,
});

export type Config = z.output<typeof configSchema>;
