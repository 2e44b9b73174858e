// A store that writes in place sends whatever a file holds at each moment, so a download that outlasts an overwrite
// would join two versions. Such a download is broken off before its last bytes, so that it cannot pass for a whole file.
import { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { parseSize } from '../../dav/entry.ts';
import { joinPaths, type SafePath, slicePath } from '../../dav/path.ts';
import { EXACT_SPELLING, holds } from '../../dav/spelling.ts';
import { SidecarError } from '../../lib/errors.ts';
import { cancelled } from '../errors.ts';
import type { Body, Download, FileSystem, ReadOptions } from '../file-system.ts';
import type { Location } from '../location.ts';
import type { Context } from './context.ts';

/** A store reads this much from its disk at once, so a check at the end would show nothing that its start did not. */
export const MAX_UNCHECKED_BYTES = 32 * 1024;

type Version = Pick<Download, 'etag' | 'modified'> & { readonly size?: number };

function overwritten(): SidecarError {
  return new SidecarError(503, 'file_overwritten', 'The file changed while it was being read.');
}

function versionOf({ status, etag, modified, length, contentRange }: Download): Version {
  return { etag, modified, size: status === 200 ? length : parseSize(contentRange?.split('/')[1]) };
}

function isSame(before: Version, now: Version): boolean {
  return (['etag', 'modified', 'size'] as const).every((key) => before[key] === undefined || before[key] === now[key]);
}

/** Follows the file of one download, and throws if it may have changed. */
class VersionCheck {
  readonly #context: Context;
  readonly #version: Version;
  readonly #options: Pick<ReadOptions, 'audience' | 'cancel'>;
  readonly #length: number | undefined;
  #path: SafePath;
  #bytes = 0;
  #overwritesSeen: number;
  #isOverwritten = false;

  constructor(context: Context, path: SafePath, download: Download, { audience, cancel }: ReadOptions) {
    this.#context = context;
    this.#version = versionOf(download);
    this.#options = { audience, cancel };
    this.#path = path;
    this.#length = download.length;
    this.#overwritesSeen = context.writes.overwrites.count;
  }

  /** Listens for writes to the file and for its moves. Returns a function that stops listening. */
  follow(): () => void {
    const { space, writes } = this.#context;
    const covers = (at?: Location): boolean => at?.space === space.id && holds(at.path, this.#path, EXACT_SPELLING);
    return writes.events.on(({ action, from, location }) => {
      if (action === 'wrote' && covers(location)) this.#isOverwritten = true;
      if (action !== 'moved' || !from || !covers(from) || location.space !== space.id) return;
      // The move itself counts as an overwrite of the new path, which must not be held against the file.
      this.#noteOverwrites();
      this.#path = joinPaths(location.path, slicePath(this.#path, from.path.length));
    });
  }

  #noteOverwrites(): void {
    const { space, writes } = this.#context;
    if (writes.overwrites.disturbing(space.id, this.#path, this.#overwritesSeen)) this.#isOverwritten = true;
    this.#overwritesSeen = writes.overwrites.count;
  }

  /** The store is asked only before the chunk that completes the body. */
  async beforeChunk({ length }: Buffer): Promise<void> {
    this.#noteOverwrites();
    if (this.#isOverwritten) throw overwritten();
    this.#bytes += length;
    if (this.#bytes === this.#length) await this.#askStore();
  }

  /** For a body of unknown length, whose last chunk cannot be told. */
  async beforeEnd(): Promise<void> {
    if (this.#length === undefined && this.#bytes > MAX_UNCHECKED_BYTES) await this.#askStore();
  }

  async #askStore(): Promise<void> {
    const { backend } = this.#context.space;
    const entry = await backend.stat(this.#path, { ...this.#options, isFolder: false }).catch(() => undefined);
    if (entry && isSame(this.#version, entry)) return;
    // Some stores describe a file differently in a listing and in a download, so two downloads are compared too.
    const head = await backend.read(this.#path, { ...this.#options, headOnly: true }).catch(() => undefined);
    head?.body.discard();
    if (!head || !isSame(this.#version, versionOf(head))) throw overwritten();
  }
}

function checkedBody(body: Body, check: VersionCheck): Body {
  return {
    discard: () => body.discard(),

    async *chunks() {
      const stopFollowing = check.follow();
      try {
        for await (const chunk of body.chunks()) {
          await check.beforeChunk(chunk);
          yield chunk;
        }
        await check.beforeEnd();
      } finally {
        stopFollowing();
      }
    },

    // This does not use `chunks`, which would copy each chunk of a large download.
    async sendTo(sink) {
      const relay = new Writable({
        write: (chunk, _, done) => void check.beforeChunk(chunk).then(() => sink.write(chunk, done), done),
        final: (done) => void check.beforeEnd().then(() => done(), done),
      });
      const stopFollowing = check.follow();
      sink.once('close', () => relay.destroy());
      try {
        await Promise.all([body.sendTo(relay), finished(relay)]);
        sink.end();
      } catch (error) {
        body.discard();
        throw sink.destroyed ? cancelled() : error;
      } finally {
        stopFollowing();
      }
    },
  };
}

/** Wraps `read` so that a download fails if its file is overwritten in place while it runs. */
export function readingOneVersion(context: Context, read: FileSystem['read']): FileSystem['read'] {
  function checked(path: SafePath, download: Download, options: ReadOptions = {}): Download {
    const isSmall = download.length !== undefined && download.length <= MAX_UNCHECKED_BYTES;
    if (isSmall || download.status > 300 || options.headOnly) return download;
    return { ...download, body: checkedBody(download.body, new VersionCheck(context, path, download, options)) };
  }

  return (path, options) =>
    context.space.mayWriteInPlace?.()
      ? read(path, options).then((download) => checked(path, download, options))
      : read(path, options);
}
