import { hash } from 'node:crypto';
import { preconditionFailed } from '../../dav/conditions.ts';
import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { refuseOverlap } from '../../dav/request.ts';
import { holds, overlap } from '../../dav/spelling.ts';
import { SidecarError } from '../../lib/errors.ts';
import { notFound, storeFull } from '../errors.ts';
import type { FileEvent } from '../events.ts';
import type { Cancel, Entry, FileSystem, TransferOptions, Written } from '../file-system.ts';
import { isInTrash } from '../location.ts';
import { membersOf } from '../reading.ts';
import { blameParent, type Context, checkNewName, intentAt, parentOf, reporting, whileLocked } from './context.ts';
import { hiddenBeside, versionOf } from './intent.ts';
import { hasAllMembers, isUnfinished, moveIntoPlace, withLocksIfNeeded } from './replace.ts';

interface Transfer {
  readonly from: SafePath;
  readonly to: SafePath;
  readonly options: TransferOptions;
  readonly source: Entry;
  readonly old: Entry | undefined;
  readonly keptAs: SafePath | undefined;
}

/** Returns whether the paths are two spellings of one name. Throws if one lies inside the other. */
async function isRespelling({ space }: Context, from: SafePath, to: SafePath): Promise<boolean> {
  refuseOverlap(from, to);
  if (!overlap(from, to) || !overlap(from, to, await space.abilities(parentOf(from)))) return false;
  if (from.length !== to.length) refuseOverlap(from, from);
  return true;
}

async function prepare(context: Context, from: SafePath, to: SafePath, options: TransferOptions): Promise<Transfer> {
  const { space, writes } = context;
  const { isFolder, cancel } = options;
  const [source, old] = await Promise.all([
    space.backend.stat(from, { isFolder, cancel }),
    space.backend.stat(to, { cancel }),
  ]);
  if (!source) throw notFound();
  if (old && options.overwrite === false) throw preconditionFailed('Overwrite');
  if (!old) await checkNewName(context, to, { source: from });
  await options.beforeCommit?.(source);
  if (!old) await writes.foundMissing({ space: space.id, path: to });
  return { from, to, options, source, old, keptAs: old && (await options.keepAs?.(old)) };
}

function eventOf({ space }: Context, action: 'moved' | 'copied', transfer: Transfer): FileEvent {
  const { options, source, old, keptAs } = transfer;
  const from = { space: space.id, path: transfer.from };
  const location = { space: space.id, path: transfer.to };
  const { isFolder, size, modified } = source;
  const { by, shallow } = options;
  if (action === 'moved' && isInTrash(location.path) && !isInTrash(from.path))
    return { action: 'removed', location: from, isFolder, oldSize: size, keptAs: location.path, by };
  return { action, location, from, isFolder, shallow, created: !old, size, modified, oldSize: old?.size, keptAs, by };
}

async function finish(
  context: Context,
  event: FileEvent,
  transfer: Transfer,
  work: () => Promise<void>,
): Promise<Written> {
  const { to, source, old, keptAs } = transfer;
  await reporting(context, event, () => (old ? work() : work().catch((error) => blameParent(context, to, error))));
  return { created: !old, isFolder: source.isFolder, keptAs };
}

/**
 * Changes a name's spelling by way of a hidden name. A store that treats both spellings as one file would otherwise
 * delete the file, as the destination of its own move.
 */
async function respell(context: Context, from: SafePath, to: SafePath, options: TransferOptions): Promise<Written> {
  const { space, writes } = context;
  const source = await space.backend.stat(from, { isFolder: options.isFolder });
  if (!source) throw notFound();
  await options.beforeCommit?.(source);
  const { isFolder } = source;
  const transfer = { from, to, options, source, old: undefined, keptAs: undefined };
  const intent = intentAt(context, to, isFolder);
  const aside = hiddenBeside(from);
  // The move is declared only once it is made, which is too late to hold a share whose root had been replaced.
  await writes.foundMissing({ space: space.id, path: from });
  return finish(context, eventOf(context, 'moved', transfer), transfer, () =>
    writes.run(async (declare) => {
      await declare({ ...intent, action: 'restore', path: from, aside });
      await space.backend.move(from, aside, { isFolder, overwrite: false, locks: options.locks });
      await space.backend.move(aside, to, { isFolder, overwrite: false });
      await declare({ ...intent, action: 'move', from: { space: space.id, path: from } });
    }),
  );
}

export async function move(context: Context, from: SafePath, to: SafePath, options: TransferOptions): Promise<Written> {
  const respells = await isRespelling(context, from, to);
  return whileLocked(context, [from, to], async () => {
    if (respells) return respell(context, from, to, options);
    const transfer = await prepare(context, from, to, options);
    const source = { space: context.space.id, path: from };
    const intent = {
      ...intentAt(context, to, transfer.source.isFolder),
      action: 'move',
      from: source,
      sourceVersion: versionOf(transfer.source),
    } as const;
    return finish(context, eventOf(context, 'moved', transfer), transfer, () =>
      context.writes.run((declare) => moveIntoPlace(context, declare, { ...transfer, intent, locks: options.locks })),
    );
  });
}

/** Returns a digest that changes when any file at or below `path` does. */
async function digestOfVersions(
  backend: FileSystem,
  path: SafePath,
  entry: Entry | undefined,
  cancel?: Cancel,
): Promise<string> {
  if (!entry?.isFolder) return entry ? versionOf(entry) : 'missing';
  const members: Entry[] = [];
  for await (const member of membersOf(backend, path, { cancel })) if (!isUnfinished(member.name)) members.push(member);
  const lines: string[] = [];
  for (const member of members) {
    const below = joinPaths(path, pathFromText(member.name));
    lines.push(`${member.name}/${await digestOfVersions(backend, below, member, cancel)}`);
  }
  return hash('sha256', lines.sort().join('\n'));
}

/** Makes the copy under a hidden name, and checks it: a store that fills up may still report success. */
async function stageCopy({ space }: Context, { from, to, source, options }: Transfer, staged: SafePath): Promise<void> {
  const { backend } = space;
  const { isFolder } = source;
  if (isFolder && options.shallow)
    return withLocksIfNeeded(options.locks, (locks) => backend.makeFolder(staged, locks));
  const locks = options.locks?.filter((lock) => !(lock.path && holds(to, lock.path)));
  // A store that writes in place would copy parts of two versions of a file that is overwritten meanwhile.
  const before = space.mayWriteInPlace?.() ? await digestOfVersions(backend, from, source, options.cancel) : undefined;
  await backend.copy(from, staged, { isFolder, overwrite: false, locks });
  if (
    before &&
    before !== (await digestOfVersions(backend, from, await backend.stat(from, { isFolder }), options.cancel))
  )
    throw new SidecarError(409, 'conflict', 'The source changed while it was being copied.');
  const made = await backend.stat(staged, { isFolder });
  if (made?.isFolder !== isFolder) throw storeFull();
  const whole = isFolder
    ? await hasAllMembers(backend, from, staged, options.cancel)
    : made.size === source.size || made.size === (await backend.stat(from))?.size;
  if (!whole) throw storeFull();
}

export async function copy(context: Context, from: SafePath, to: SafePath, options: TransferOptions): Promise<Written> {
  if (await isRespelling(context, from, to)) refuseOverlap(from, from);
  return whileLocked(context, [to], async () => {
    const transfer = await prepare(context, from, to, options);
    const intent = { ...intentAt(context, to, transfer.source.isFolder), staged: hiddenBeside(to) };
    const locks = options.locks?.filter((lock) => lock.path && overlap(to, lock.path));
    return finish(context, eventOf(context, 'copied', transfer), transfer, () =>
      context.writes.run(async (declare) => {
        await declare({ ...intent, action: 'stage' });
        await stageCopy(context, transfer, intent.staged);
        const arrival = { ...transfer, from: intent.staged, locks };
        await moveIntoPlace(context, declare, { ...arrival, intent: { ...intent, action: 'replace' } });
      }),
    );
  });
}
