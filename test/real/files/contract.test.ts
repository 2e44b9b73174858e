import { beforeAll, describe } from 'vitest';
import { fileSystemContract } from '../../files/contract.ts';
import { startSidecar } from '../../support/sidecar.ts';
import { EVERY_STORE, startStore } from '../../support/stores.ts';

describe.each(EVERY_STORE)('a home on %s', (kind) => {
  let sidecar = null;
  beforeAll(async () => {
    sidecar = await startSidecar({ config: { store: (await startStore(kind)).config } });
  });
  fileSystemContract(() => sidecar.app.files.home('alice'));
});
