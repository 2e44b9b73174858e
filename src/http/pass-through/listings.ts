import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { Transform } from 'node:stream';
import type { PassedReply } from './proxy.ts';

const URL_IN_HREF = /(<(?:[^<>:\s/]+:)?href(?:\s[^<>]*)?>\s*)(https?:\/\/[^/<\s]+)/gi;
const ANY_HREF = /href>\s*[^<\s]/;
/** More than an `href` tag and a host take. */
const MAX_HELD_BYTES = 2048;

/** Gives our origin to the URLs in a store's XML replies. Most stores list paths alone, and nothing changes for them. */
export class Listings {
  readonly #publicUrlOf: (url: string) => string;
  #listsUrls: boolean | undefined;

  constructor(publicUrlOf: (url: string) => string) {
    this.#publicUrlOf = publicUrlOf;
  }

  /** A compressed reply cannot be rewritten, so one is asked for only from a store that has been seen to list paths. */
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

  /** Reads bytes as Latin-1, which leaves every encoding as it is. */
  #rewriter(): Transform {
    let held = '';
    return new Transform({
      transform: (chunk: Buffer, _, done) => {
        const text = held + chunk.toString('latin1');
        // The last tag may be an `href` whose URL goes on in the next chunk.
        const lastTag = text.lastIndexOf('<');
        const end = lastTag < 0 || text.length - lastTag > MAX_HELD_BYTES ? text.length : lastTag;
        held = text.slice(end);
        done(null, Buffer.from(this.#rewrite(text.slice(0, end)), 'latin1'));
      },
      flush: (done) => done(null, Buffer.from(this.#rewrite(held), 'latin1')),
    });
  }
}
