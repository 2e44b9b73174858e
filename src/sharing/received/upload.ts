import { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { DavAnswer } from '../../files/dav/transport.ts';
import type { Content } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import { uploadOf } from '../../lib/relay.ts';
import { Spool } from '../../lib/spool.ts';
import { MAX_REPLAYED_BYTES } from './limits.ts';

export interface UploadTarget {
  /** Where a body of unknown length waits, for a peer that must be told the length first. */
  readonly spoolIn: string | undefined;
  /** A stream cannot be sent twice, so this makes sure that the first try is not refused for its token. */
  beforeStreaming(): Promise<void>;
  /** Runs when the whole body has arrived, and before the peer has its end. */
  beforeEnd(): Promise<void>;
  put(body: Buffer | Readable, size: number | undefined): Promise<DavAnswer>;
}

/** Holds back the last chunk until the size is proven right, since the peer stores the file once it has every byte. */
async function* checked({ body, size }: Content, beforeEnd: () => Promise<void>): AsyncGenerator<Buffer> {
  const wrongSize = (): SidecarError => new SidecarError(400, 'wrong_size', `The file is not ${size} bytes long.`);
  let bytes = 0;
  let last: Buffer | undefined;
  for await (const chunk of body instanceof IncomingMessage
    ? uploadOf(body)
    : body.iterator({ destroyOnReturn: false })) {
    bytes += chunk.length;
    if (bytes > (size ?? bytes)) throw wrongSize();
    if (bytes === size) last ??= chunk;
    else yield chunk;
  }
  if (bytes !== (size ?? bytes)) throw wrongSize();
  await beforeEnd();
  if (last) yield last;
}

async function viaSpool(chunks: AsyncIterable<Buffer>, directory: string, target: UploadTarget): Promise<DavAnswer> {
  const spool = await Spool.open(directory);
  try {
    for await (const chunk of chunks) await spool.write(chunk);
    await target.beforeStreaming();
    return await target.put(spool.stream(), spool.size);
  } finally {
    await spool.close();
  }
}

/** A small file is sent from memory, so that it can be sent again after a 401. A large one streams. */
export async function upload(content: Content, target: UploadTarget): Promise<DavAnswer> {
  const { size } = content;
  const rest = checked(content, target.beforeEnd);
  const first: Buffer[] = [];
  let sourceFailure: unknown;
  async function* whole(): AsyncGenerator<Buffer> {
    yield* first.splice(0);
    for (;;) {
      const next = await rest.next().catch((error: unknown) => {
        sourceFailure = error;
        throw error;
      });
      if (next.done) return;
      yield next.value;
    }
  }

  try {
    for (let held = 0; Math.max(held, size ?? 0) <= MAX_REPLAYED_BYTES; ) {
      const next = await rest.next();
      if (next.done) return await target.put(Buffer.concat(first), held);
      first.push(next.value);
      held += next.value.length;
    }
    if (size === undefined && target.spoolIn !== undefined) return await viaSpool(whole(), target.spoolIn, target);
    await target.beforeStreaming();
    return await target.put(Readable.from(whole(), { objectMode: false }), size);
  } catch (error) {
    // The request reports a failed body as a broken connection, which would blame the peer.
    throw sourceFailure ?? error;
  } finally {
    rest.return(undefined).catch(() => {});
  }
}
