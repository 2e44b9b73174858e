import { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { HeldPut } from '../../files/dav/http/held-put.ts';
import type { HttpRequest } from '../../files/dav/http/request.ts';
import type { DavAnswer, DavReply } from '../../files/dav/transport.ts';
import { wrongSize } from '../../files/errors.ts';
import type { Cancel, Content } from '../../files/file-system.ts';
import { uploadOf } from '../../lib/relay.ts';
import { Spool } from '../../lib/spool.ts';
import { MAX_REPLAYED_BYTES } from './limits.ts';

export interface UploadTarget {
  /** Where a body of unknown length waits, for a peer that must be told the length first. */
  readonly spoolIn: string | undefined;
  readonly cancel: Cancel | undefined;
  /** A stream cannot be sent twice, so this makes sure that the first try is not refused for its token. */
  beforeStreaming(): Promise<void>;
  /** Runs when the whole body has arrived, and before the peer has its end. */
  beforeEnd(): Promise<void>;
  /** `size` is for a body that streams. */
  put(body: HttpRequest['body'], cancel: Cancel | undefined, size?: number): Promise<DavReply>;
  acceptedEarly(): Error;
}

async function stream(content: Content, target: UploadTarget): Promise<DavAnswer> {
  // The body may fail while nobody reads it. `HeldPut` then finds the failure on the stream.
  content.body.on('error', () => {});
  await target.beforeStreaming();
  const held = new HeldPut((body, breaker) => target.put(body, breaker, content.size), content, target.cancel);
  const answer = await held.run(target.beforeEnd);
  if (answer.status < 300 && !held.isEnded) throw target.acceptedEarly();
  return answer;
}

async function viaSpool(chunks: AsyncIterable<Buffer>, directory: string, target: UploadTarget): Promise<DavAnswer> {
  const spool = await Spool.open(directory);
  try {
    for await (const chunk of chunks) await spool.write(chunk);
    return await stream({ body: spool.stream(), size: spool.size }, target);
  } finally {
    await spool.close();
  }
}

/** A small file is sent from memory, so that it can be sent again after a 401. A large one streams. */
export async function upload(content: Content, target: UploadTarget): Promise<DavAnswer> {
  const { body, size } = content;
  if (size !== undefined && size > MAX_REPLAYED_BYTES) return stream(content, target);
  const rest = body instanceof IncomingMessage ? uploadOf(body) : body.iterator({ destroyOnReturn: false });
  const first: Buffer[] = [];
  async function* whole(): AsyncGenerator<Buffer> {
    yield* first.splice(0);
    yield* rest;
  }

  try {
    for (let held = 0; held <= MAX_REPLAYED_BYTES; ) {
      const next = await rest.next();
      held += next.done ? 0 : next.value.length;
      if (size !== undefined && (next.done ? held < size : held > size)) throw wrongSize(size);
      if (next.done) return await target.beforeEnd().then(() => target.put(Buffer.concat(first), target.cancel));
      first.push(next.value);
    }
    if (target.spoolIn !== undefined) return await viaSpool(whole(), target.spoolIn, target);
    return await stream({ body: Readable.from(whole(), { objectMode: false }) }, target);
  } finally {
    rest.return?.(undefined).catch(() => {});
  }
}
