import { createRequire } from 'node:module';

/** The program's `package.json`, as it was when this process started. */
export const MANIFEST: { version: string; description: string } = createRequire(import.meta.url)('../../package.json');
