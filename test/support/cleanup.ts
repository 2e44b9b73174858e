import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const pending: (() => unknown)[] = [];

/** Runs when the test file ends, last registered first. */
export function cleanUpLater(step: () => unknown) {
  pending.push(step);
}

export async function cleanUp() {
  const failures = [];
  for (const step of pending.splice(0).reverse()) {
    try {
      await step();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw new AggregateError(failures, 'cleaning up failed');
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'ocm-sidecar-test-'));
  cleanUpLater(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}
