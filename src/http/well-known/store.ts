import { pickHeaders } from '../../dav/headers.ts';
import { readUpTo } from '../../lib/read-up-to.ts';
import type { Handler } from './handler.ts';

export const MAX_ANSWER_BYTES = 256 * 1024;
const ANSWER_DEADLINE_MS = 5000;

const KEPT_HEADERS = ['content-type', 'cache-control', 'location', 'access-control-allow-origin'];
const REDIRECTS = [301, 302, 303, 307, 308];

/** Asks the store for the same path, without credentials. Any reply but a document or a redirect is ignored. */
export const askStore: Handler = async ({ settings, store, passThrough, log }, { method, target, accept }) => {
  const { remote } = store;
  if (!remote || settings.current.store.passThrough === false) return undefined;
  const { Client } = await import('undici');
  const client = new Client(remote.url.origin, { connect: { secureContext: remote.secureContext } });
  try {
    const reply = await client.request({
      path: target,
      method,
      headers: { accept: accept ?? '*/*', ...(method === 'PROPFIND' && { depth: '0' }) },
      signal: AbortSignal.timeout(ANSWER_DEADLINE_MS),
    });
    const status = reply.statusCode;
    const headers = pickHeaders(reply.headers, KEPT_HEADERS);
    if (status !== 200) {
      await reply.body.dump();
      if (!REDIRECTS.includes(status) || !headers.location) return undefined;
      return { status, headers: { location: passThrough.publicUrlOf(headers.location) }, body: Buffer.alloc(0) };
    }
    const { bytes, complete } = await readUpTo(reply.body, MAX_ANSWER_BYTES);
    if (!complete) throw new Error(`the answer is larger than ${MAX_ANSWER_BYTES} bytes`);
    return { status, headers, body: bytes };
  } catch (error) {
    log.debug({ err: error }, 'the store did not answer a well-known path');
    return undefined;
  } finally {
    await client.destroy();
  }
};
