import { z } from 'zod';
import { checkSpaces } from './homes.ts';
import { peerKeys } from './sections/peers.ts';
import { serverKeys } from './sections/server.ts';
import { sharingKeys } from './sections/sharing.ts';
import { spaceKeys } from './sections/spaces.ts';
import { storeKeys } from './sections/store.ts';
import { suitsAcme } from './sections/tls.ts';
import { userKeys } from './sections/users.ts';
import { webKeys } from './sections/web.ts';

export const configSchema = z
  .strictObject({
    ...serverKeys,
    ...storeKeys,
    ...spaceKeys,
    ...userKeys,
    ...peerKeys,
    ...sharingKeys,
    ...webKeys,
  })
  .superRefine(checkSpaces, { when: ({ issues }) => issues.length === 0 })
  .refine(({ signIn, trustedProxies }) => signIn.header === undefined || trustedProxies.length > 0, {
    path: ['signIn', 'header'],
    message: 'is believed only from `trustedProxies`, which is empty.',
  })
  .refine(({ tls, publicUrl }) => !tls?.acme || suitsAcme(publicUrl), {
    path: ['tls', 'acme'],
    message: 'needs a `publicUrl` with https and a host name.',
  });

export type Config = z.output<typeof configSchema>;
