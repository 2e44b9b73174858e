import { Readable } from 'node:stream';
import { type Part, partFor } from '../../dav/range.ts';
import type { Body, FileSystem } from '../../files/file-system.ts';
import { SidecarError } from '../../lib/errors.ts';
import { relayBody } from '../../lib/relay.ts';
import { sliceBytes } from '../../lib/slice-bytes.ts';

function partOf(whole: Body, { start, end }: Part): Body {
  async function* chunks(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of sliceBytes(whole.chunks(), start, end)) {
      bytes += chunk.length;
      yield chunk;
    }
    if (bytes < end - start) throw new SidecarError(502, 'peer_bad_reply', 'The file ended before its stated size.');
  }
  return {
    chunks,
    sendTo: (sink) => relayBody(Readable.from(chunks(), { objectMode: false }), sink),
    discard: () => whole.discard(),
  };
}

/** Serves a range by reading the file from its start, for a peer that refuses every `Range`. */
export function slicingRanges(files: FileSystem): FileSystem {
  return {
    ...files,
    async read(path, { range, ...options } = {}) {
      const file = await files.read(path, options);
      if (range === undefined || file.status !== 200) return file;
      // Without a size the whole file is sent, which HTTP allows.
      const size = file.length ?? (await files.stat(path, { cancel: options.cancel }).catch(() => undefined))?.size;
      const part = size === undefined ? undefined : partFor(range, size);
      if (!part) return file;
      if (part === 'outside') return { ...file, status: 416, length: undefined, contentRange: `bytes */${size}` };
      const contentRange = `bytes ${part.start}-${part.end - 1}/${size}`;
      return { ...file, status: 206, length: part.end - part.start, contentRange, body: partOf(file.body, part) };
    },
  };
}
