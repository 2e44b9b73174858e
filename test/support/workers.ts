import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { vi } from 'vitest';
import { cleanUpLater } from './cleanup.ts';

export const soon = <Result>(check: () => Result) => vi.waitFor(check, { timeout: 45_000, interval: 20 });

/** The parsed lines of a spawned sidecar's log, without one that is still being written. */
export function logOf(sidecar) {
  const lines = sidecar.output().split('\n').slice(0, -1);
  return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line));
}

/** The process ids of the latest workers, in the order of their numbers. */
export function workerPids(sidecar) {
  const pids = [];
  for (const { msg, worker, pid } of logOf(sidecar)) if (msg === 'a worker has started') pids[worker - 1] = pid;
  return pids;
}

/** A client whose requests all go over one connection, and so to one worker. */
function oneConnection(sidecar) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  cleanUpLater(() => agent.destroy());
  const open = (method: string, path: string, headers = {}) =>
    request(sidecar.url + path, { method, headers, agent }).on('error', () => {});
  async function send(method: string, path: string, headers = {}, body = undefined) {
    const [reply] = await once(open(method, path, headers).end(body), 'response');
    return { status: reply.statusCode, headers: reply.headers, text: Buffer.concat(await reply.toArray()).toString() };
  }
  return { open, send, close: () => agent.destroy() };
}

/** One client for each worker, in the order of their numbers. Waits for workers that are being replaced. */
export async function clientOfEachWorker(sidecar) {
  const clients = Array.from({ length: sidecar.input.workers });
  while (clients.includes(undefined)) {
    const client = oneConnection(sidecar);
    const id = (await client.send('GET', '/ocm/dav/')).headers['x-request-id'];
    const { worker } = await soon(() => logOf(sidecar).find((line) => line.id === id) ?? Promise.reject());
    if (clients[worker - 1]) client.close();
    else clients[worker - 1] = { ...client, pid: workerPids(sidecar)[worker - 1] };
  }
  return clients;
}
