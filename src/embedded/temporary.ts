import { lstat, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { randomSecret } from '../crypto/secret.ts';

/** Marks an unfinished upload or copy. It is never the only copy of anything, so it can be deleted. */
export const TEMPORARY_PREFIX = '.ocm-upload-local-';
const ABANDONED_AFTER_MS = 24 * 3600 * 1000;
export const WHOLE_TREE = { recursive: true, force: true };

/** Those that this process is writing. They are never abandoned, even if the clock is set forward by days. */
const inUse = new Set<string>();

export function isTemporary(name: string): boolean {
  return name.startsWith(TEMPORARY_PREFIX);
}

/** Clears away what a crash has left. If that fails, the next listing tries again. */
export async function removeIfAbandoned(file: string): Promise<void> {
  if (inUse.has(file)) return;
  try {
    if ((await lstat(file)).ctimeMs < Date.now() - ABANDONED_AFTER_MS) await rm(file, WHOLE_TREE);
  } catch {}
}

export async function withTemporary<Result>(
  beside: string,
  work: (temporary: string) => Promise<Result>,
): Promise<Result> {
  const temporary = join(dirname(beside), TEMPORARY_PREFIX + randomSecret(16));
  inUse.add(temporary);
  try {
    return await work(temporary);
  } catch (error) {
    await rm(temporary, WHOLE_TREE).catch(() => {});
    throw error;
  } finally {
    inUse.delete(temporary);
  }
}
