import { finished, Transform } from 'node:stream';
import type { SafePath } from '../../dav/path.ts';
import { davElement, isDav } from '../../dav/xml.ts';
import type { Database } from '../../db/database.ts';
import { chargeQuota, quotaUsed, refundQuota } from '../../db/trash/quota.ts';
import type { FileEvent } from '../../files/events.ts';
import type { ChangeOptions, Entry, FileSystem, StatOptions, Written } from '../../files/file-system.ts';
import { sizeOf } from '../../files/size.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';

const AVAILABLE = 'quota-available-bytes';
const USED = 'quota-used-bytes';

export interface Quota {
  readonly shareId: string;
  readonly bytes: number;
  /** Whether this file would go to the trash if it were overwritten. Otherwise its room comes free. */
  isKept(path: SafePath, old: Entry): Promise<boolean>;
  onExceeded(): Promise<unknown>;
}

/** What a recipient destroyed and the trash did not keep no longer counts against their quota. */
export async function refundDestroyed(db: Database, { by, keptAs, oldSize, incomplete }: FileEvent): Promise<void> {
  if (by?.share && oldSize && !keptAs && !incomplete) await refundQuota(db.sql, by.share.id, oldSize);
}

/** Bounds how many bytes a recipient adds to the space. What they send to the trash counts until it is removed there. */
export function withQuota(inner: FileSystem, db: Database, quota: Quota): FileSystem {
  const { shareId } = quota;

  async function refuse(): Promise<never> {
    await quota.onExceeded();
    throw new SidecarError(507, 'quota_exceeded', 'The share has no room for this. Its owner can raise its limit.');
  }

  /** Runs a change that adds bytes. They are counted just before it takes effect, and given back if it is refused. */
  async function adding(
    measure: (current: Entry | undefined) => Promise<[bytes: number, credit: number]>,
    options: ChangeOptions | undefined,
    change: (beforeCommit: ChangeOptions['beforeCommit']) => Promise<Written>,
  ): Promise<Written> {
    let charged = 0;
    try {
      return await change(async (current) => {
        await options?.beforeCommit?.(current);
        const [bytes, credit] = await measure(current);
        if (!(await chargeQuota(db.sql, shareId, bytes, credit))) await refuse();
        charged = bytes;
      });
    } catch (error) {
      // A cancelled upload stays charged, because the store may have taken the file all the same.
      if (charged > 0 && codeOf(error) !== 'cancelled') await refundQuota(db.sql, shareId, charged);
      throw error;
    }
  }

  async function showQuota(entry: Entry, options: StatOptions | undefined): Promise<Entry> {
    if (!options?.properties?.names.some((name) => isDav(name, AVAILABLE) || isDav(name, USED))) return entry;
    const used = await quotaUsed(db.sql, shareId);
    const others = entry.properties?.filter((each) => !isDav(each, AVAILABLE) && !isDav(each, USED)) ?? [];
    const ours = [davElement(AVAILABLE, String(Math.max(quota.bytes - used, 0))), davElement(USED, String(used))];
    return { ...entry, properties: [...others, ...ours] };
  }

  return {
    ...inner,
    async stat(path, options) {
      const entry = await inner.stat(path, options);
      return entry && showQuota(entry, options);
    },
    async write(path, { body, size }, options) {
      const creditFor = async (old: Entry | undefined): Promise<number> =>
        old && !(await quota.isKept(path, old)) ? (old.size ?? 0) : 0;
      let room = quota.bytes - (await quotaUsed(db.sql, shareId));
      if (size === undefined || size > room) room += await creditFor(await inner.stat(path));
      if ((size ?? 0) > Math.max(room, 0)) await refuse();

      let count = 0;
      const counted = new Transform({
        transform(chunk: Buffer, _encoding, next) {
          count += chunk.length;
          if (count > room) refuse().catch(next);
          else next(null, chunk);
        },
      }).on('error', () => {});
      const unwatch = size === undefined ? finished(body, (error) => error && counted.destroy(error)) : undefined;
      if (unwatch) body.pipe(counted);
      try {
        return await adding(
          async (old) => [size ?? count, await creditFor(old)],
          options,
          (beforeCommit) => inner.write(path, { body: unwatch ? counted : body, size }, { ...options, beforeCommit }),
        );
      } finally {
        unwatch?.();
        if (unwatch) body.unpipe(counted).resume();
      }
    },
    copy: (from, to, options) =>
      adding(
        async (source) => [
          !source || (source.isFolder && options?.shallow)
            ? 0
            : ((await sizeOf(inner, from, source)) ?? (await refuse())),
          0,
        ],
        options,
        (beforeCommit) => inner.copy(from, to, { ...options, beforeCommit }),
      ),
  };
}
