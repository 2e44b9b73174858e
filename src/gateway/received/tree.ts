import { Readable } from 'node:stream';
import { preconditionFailed } from '../../dav/conditions.ts';
import { contentTypeOf, entryOf, parseSize } from '../../dav/entry.ts';
import type { SafePath } from '../../dav/path.ts';
import { methodNotAllowed, protectRoot, readOnly, refuseOverlap } from '../../dav/request.ts';
import type { TreeFile } from '../../dav/tree.ts';
import { sliceBytes } from '../../lib/slice-bytes.ts';
import { notFound } from '../../store/reader.ts';
import { isFolderShare, listRemote, refreshRoot, requireInside, statRemote } from './listing.ts';
import { looksWritable } from './memory.ts';
import type { Remote } from './remote.ts';
import { badReply, discard, failureOf } from './replies.ts';
import type { ReceivedTree } from './types.ts';
import { uploadTo } from './upload.ts';

/** `open` checks the user's right to the share, and is called for every operation. */
export async function receivedTree(open: () => Promise<Remote>, ending?: AbortSignal): Promise<ReceivedTree> {
  let latest = await open();

  async function enter(path: SafePath, intent: 'read' | 'write', signal?: AbortSignal): Promise<Remote> {
    const remote = await open();
    latest = remote;
    if (intent === 'write' && !remote.share.write) throw readOnly();
    await requireInside(remote, path, signal);
    return remote;
  }

  return {
    get writable() {
      return looksWritable(latest.share, latest.memory);
    },
    async stat(path) {
      const remote = await open();
      latest = remote;
      return path.length === 0 || (await isFolderShare(remote, ending)) ? statRemote(remote, path, ending) : undefined;
    },
    async *list(path, { signal, onUnsafe } = {}) {
      const remote = await enter(path, 'read', signal);
      await refreshRoot(remote, signal);
      if (!(await isFolderShare(remote, signal))) throw notFound();
      for await (const batch of listRemote(remote, path, { signal, onUnsafe })) {
        for (const { name, response } of batch) {
          const entry = entryOf(response, name ?? '');
          if (name !== undefined) yield entry;
          else if (!entry.isFolder) throw notFound();
        }
      }
    },
    read: async (path, { offset = 0, signal } = {}) =>
      download(await enter(path, 'read', signal), path, offset, signal),
    async write(path, content, { overwrite, size, signal }) {
      // Until it is read, its failure would be an uncaught one.
      content.on('error', () => {});
      const remote = await enter(path, 'write', signal);
      // Not every peer heeds the header.
      if (!overwrite && (await statRemote(remote, path, signal))) throw preconditionFailed('If-None-Match');
      await uploadTo(remote, { path, content, size, headers: overwrite ? {} : { 'if-none-match': '*' }, signal });
    },
    async makeFolder(path) {
      await (await enter(path, 'write')).perform({ method: 'MKCOL', path });
    },
    async remove(path) {
      protectRoot(path);
      await (await enter(path, 'write')).perform({ method: 'DELETE', path });
    },
    async move(path, to, { overwrite }) {
      protectRoot(path);
      protectRoot(to);
      refuseOverlap(path, to);
      const remote = await enter(path, 'write');
      const headers = { destination: remote.urlOf(to).href, overwrite: overwrite ? 'T' : 'F' };
      await remote.perform({ method: 'MOVE', path, headers });
    },
  };
}

async function download(remote: Remote, path: SafePath, offset: number, signal?: AbortSignal): Promise<TreeFile> {
  const { peer, folder } = remote.share;
  if (path.length === 0 && (await isFolderShare(remote, signal))) throw methodNotAllowed('That is a folder.');
  const reply = await remote.send({
    method: 'GET',
    path,
    headers: offset ? { range: `bytes=${offset}-` } : {},
    signal,
  });
  const { statusCode, headers, body } = reply;
  const contentType = contentTypeOf(path.at(-1) ?? folder);
  if (offset && statusCode === 416) {
    discard(reply);
    return { body: Readable.from([]), size: 0, contentType };
  }
  const partial = statusCode === 206 && String(headers['content-range']).startsWith(`bytes ${offset}-`);
  if (statusCode !== 200 && !partial) throw failureOf(peer, reply);
  if ((headers['content-encoding'] ?? 'identity') !== 'identity') {
    discard(reply);
    throw badReply(peer, 'compressed the file without being asked to');
  }
  const size = parseSize(String(headers['content-length']));
  body.on('error', () => {});
  if (partial || !offset) return { body, size, contentType };
  // The peer has ignored the range.
  const rest = Readable.from(sliceBytes(body, offset), { objectMode: false }).once('close', () => body.destroy());
  return { body: rest, size: size && Math.max(size - offset, 0), contentType };
}
