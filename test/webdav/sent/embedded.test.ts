import { beforeAll, describe } from 'vitest';
import { startSidecar } from '../../support/sidecar.ts';
import { writeFiles } from '../../support/site.ts';
import { storeContract } from './contract.ts';

describe('a share on the embedded store', () => {
  let site = null;
  beforeAll(async () => {
    const sidecar = await startSidecar({ users: ['alice'] });
    site = { sidecar, directory: sidecar.files, write: (files) => writeFiles(sidecar.files, files) };
  });
  storeContract(() => site, { atomic: true });
});
