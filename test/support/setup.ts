import { afterAll, inject } from 'vitest';
import { cleanUp } from './cleanup.ts';

// Through the environment, because the benchmarks use the same support code without vitest.
process.env.OCM_SIDECAR_TEST_POSTGRES = inject('postgres') ?? '';

afterAll(cleanUp);
