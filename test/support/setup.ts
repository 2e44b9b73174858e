import { afterAll, inject } from 'vitest';
import { cleanUp } from './cleanup.ts';

// Through the environment, because the benchmarks use the same support code without vitest.
process.env.OCM_SIDECAR_TEST_POSTGRES = inject('postgres') ?? '';

// Tests talk to loopback only, and never through the developer's proxy.
for (const name of ['HTTPS_PROXY', 'https_proxy', 'NO_PROXY', 'no_proxy']) delete process.env[name];

afterAll(cleanUp);
