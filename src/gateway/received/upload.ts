import { Readable } from 'node:stream';
import type { SafePath } from '../../dav/path.ts';
import { methodNotAllowed } from '../../dav/request.ts';
import { SidecarError } from '../../lib/errors.ts';
import { MAX_REPLAYED_BYTES } from './limits.ts';
import { isFolderShare } from './listing.ts';
import type { Remote } from './remote.ts';
import type { Reply } from './replies.ts';

export interface RemoteUpload {
  readonly path: SafePath;
  /** Must fail, and not end, if its source breaks off. */
  readonly content: AsyncIterable<Uint8Array>;
  readonly size: number | undefined;
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal | undefined;
}

/** A small file is sent from memory, and again after a 401. A large one streams, once the credential is known good. */
export async function uploadTo(remote: Remote, { path, content, size, headers, signal }: RemoteUpload): Promise<Reply> {
  if (path.length === 0 && (await isFolderShare(remote, signal))) throw methodNotAllowed('That is a folder.');
  const chunks = content[Symbol.asyncIterator]();
  const first: Uint8Array[] = [];
  let held = 0;
  const put = (body: Buffer | Readable, length: number | undefined): Promise<Reply> => {
    const stated: Record<string, string> = length === undefined ? {} : { 'content-length': String(length) };
    return remote.perform({ method: 'PUT', path, headers: { ...headers, ...stated }, body, signal });
  };
  async function* whole(): AsyncGenerator<Uint8Array> {
    yield* first.splice(0);
    yield* { [Symbol.asyncIterator]: () => chunks };
  }

  try {
    while (Math.max(held, size ?? 0) <= MAX_REPLAYED_BYTES) {
      const next = await chunks.next();
      if (next.done && held !== (size ?? held))
        throw new SidecarError(400, 'wrong_size', `Got ${held} of ${size} bytes.`);
      if (next.done) return await put(Buffer.concat(first), held);
      first.push(next.value);
      held += next.value.length;
    }
    await remote.confirmCredential(signal);
    return await put(Readable.from(whole(), { objectMode: false }), size);
  } finally {
    if (path.length === 0) remote.memory.overviewAt = 0;
  }
}
