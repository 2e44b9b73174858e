import type { FileSystem } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { PageRequest } from '../request.ts';
import type { Place } from './place.ts';

const PEER_SILENCE_MS = 5000;
const STORE_SILENCE_MS = 10_000;
/** The longer wait that applies after "Try again", so that a server which is merely slow can still be used. */
const PATIENT_SILENCE_MS = 60_000;

/** Makes reads fail once the server has been silent for a few seconds, and cancels them when the browser hangs up. */
export function patiently(files: FileSystem, request: PageRequest, { peer }: Place): FileSystem {
  const limit = request.query.again ? PATIENT_SILENCE_MS : peer ? PEER_SILENCE_MS : STORE_SILENCE_MS;
  const cancel = request.signal();
  const silence = (): SidecarError =>
    new SidecarError(504, 'no_answer', `${peer ?? 'The server'} does not answer.`, {
      hint: 'It may be down, or only slow. Trying again waits for longer.',
    });

  function inTime<Result>(pending: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(silence()), limit);
      pending.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  return {
    ...files,
    stat: (path, options) => inTime(files.stat(path, { ...options, cancel })),
    read: (path, options) => inTime(files.read(path, { ...options, cancel })),
    async *list(path, options) {
      const batches = files.list(path, { ...options, cancel })[Symbol.asyncIterator]();
      try {
        for (let next = await inTime(batches.next()); !next.done; next = await inTime(batches.next())) yield next.value;
      } finally {
        // This is not awaited, because `return` waits for the pending batch, which may never come.
        batches.return?.().catch(() => {});
      }
    },
  };
}
