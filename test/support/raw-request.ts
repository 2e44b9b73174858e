import { once } from 'node:events';
import { request } from 'node:http';

/** Starts a request whose target goes out exactly as written, which `fetch` would normalise. */
export function openRaw(origin: string, method: string, target: string, headers = {}) {
  const { hostname, port } = new URL(origin);
  return request({ hostname, port, method, path: target, headers, agent: false }).on('error', () => {});
}

export async function sendRaw(origin: string, method: string, target: string, headers = {}, body = undefined) {
  const [reply] = await once(openRaw(origin, method, target, headers).end(body), 'response');
  return { status: reply.statusCode, headers: reply.headers, text: Buffer.concat(await reply.toArray()).toString() };
}
