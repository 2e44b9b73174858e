import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { Transform } from 'node:stream';
import type { PassedReply } from './proxy.ts';

const URL_IN_HREF = /(<(?:[^<>:\s/]+:)?href(?:\s[^<>]*)?>\s*)(https?:\/\/[^/<\s]+)/gi;
const ANY_HREF = /href>\s*[^<\s]/;
/** This is longer than any `href` tag with a host. */
const MAX_HELD_BYTES = 2048;

/**
 * Replaces the store's origin with ours in XML replies. Most stores list only paths, and their replies stay unchanged.
 */
export class Listings {
  readonly #publicUrlOf: (url: string) => string;
  #listsUrls: boolean | undefined;

  constructor(publicUrlOf: (url: string) => string) {
    this.#publicUrlOf = publicUrlOf;
  }

  /**
   * A compressed reply cannot be rewritten, so compression is allowed only once the store has been seen to list paths.
   */
  get allowsCompression(): boolean {
    return this.#listsUrls === false;
  }

  covers(method: string, { status, headers }: PassedReply): boolean {
    return (status === 207 || (method === 'LOCK' && status < 300)) && headers['content-encoding'] === undefined;
  }

  async send(reply: PassedReply, response: ServerResponse, headers: OutgoingHttpHeaders): Promise<void> {
    const { 'content-length': _, ...unsized } = headers;
    const rewriter = this.#rewriter();
    response.writeHead(reply.status, unsized).once('close', () => rewriter.destroy());
    if (response.destroyed) rewriter.destroy();
    rewriter.pipe(response);
    await reply.sendTo(rewriter);
  }

  #rewrite(text: string): string {
    const rewritten = text.replace(URL_IN_HREF, (_, tag: string, origin: string) => tag + this.#publicUrlOf(origin));
    if (rewritten !== text) this.#listsUrls = true;
    else if (this.#listsUrls === undefined && ANY_HREF.test(text)) this.#listsUrls = false;
    return rewritten;
  }

  /** Decodes and encodes as Latin-1, which leaves the bytes of any encoding unchanged. */
  #rewriter(): Transform {
    let held = '';
    return new Transform({
      transform: (chunk: Buffer, _, done) => {
        const text = held + chunk.toString('latin1');
        // Hold back the last tag, since it may be an `href` whose URL continues in the next chunk.
        const lastTag = text.lastIndexOf('<');
        const end = lastTag < 0 || text.length - lastTag > MAX_HELD_BYTES ? text.length : lastTag;
        held = text.slice(end);
        done(null, Buffer.from(this.#rewrite(text.slice(0, end)), 'latin1'));
      },
      flush: (done) => done(null, Buffer.from(this.#rewrite(held), 'latin1')),
    });
  }
}
