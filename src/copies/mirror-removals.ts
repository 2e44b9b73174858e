import { pathFromText, ROOT } from '../dav/path.ts';
import { findKnown, forgetKnown, type KnownEntry, knownMembers } from '../db/copies/mirror-entries.ts';
import type { CopyItemRow } from '../db/copies/tables.ts';
import type { Entry } from '../files/file-system.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Outcome } from './progress.ts';
import { memberPath, type Run, shareGone, targetOf } from './run.ts';

/** The parts of a local file or folder that the user has not changed since the mirror wrote them. */
interface Untouched {
  /** Nothing in it has been changed or added. */
  readonly isWhole: boolean;
  readonly files: number;
  /** The topmost unchanged entries, so that an unchanged folder goes to the trash as one item. */
  readonly pieces: readonly { readonly path: string; readonly entry: Entry }[];
}

async function untouchedIn(run: Run, path: string, entry: Entry, known: KnownEntry | undefined): Promise<Untouched> {
  const whole = (files: number): Untouched => ({ isWhole: true, files, pieces: [{ path, entry }] });
  const isKnown = known?.isFolder === Number(entry.isFolder) && (entry.isFolder || known.localEtag === entry.etag);
  if (!isKnown) return { isWhole: false, files: 0, pieces: [] };
  if (!entry.isFolder) return whole(1);

  const rows = new Map((await knownMembers(run.db.sql, run.job.id, path)).map((row) => [row.name, row]));
  let hasUnsafeName = false;
  const onUnsafe = (): void => {
    hasUnsafeName = true;
  };
  const members: Entry[] = [];
  for await (const member of membersOf(run.home, targetOf(run, path), { onUnsafe })) members.push(member);
  const parts: Untouched[] = [];
  for (const member of members)
    parts.push(await untouchedIn(run, memberPath(path, member.name), member, rows.get(member.name)));
  const files = parts.reduce((sum, part) => sum + part.files, 0);
  if (!hasUnsafeName && parts.every(({ isWhole }) => isWhole)) return whole(files);
  return { isWhole: false, files, pieces: parts.flatMap(({ pieces }) => pieces) };
}

/**
 * Confirms a removal before deleting. A listing can omit a file by mistake, and an ended share answers 404 for
 * everything.
 */
async function isReallyGone({ source, controller }: Run, path: string, known: KnownEntry): Promise<boolean> {
  const options = { cancel: controller.signal };
  const entry = await source.stat(pathFromText(path), options);
  if (entry) return Number(entry.isFolder) !== known.isFolder;
  if (!(await source.stat(ROOT, options))) throw shareGone();
  return true;
}

/** Moves to the trash what the sender has removed. Whatever the user has changed or added stays. */
export async function removeGone(run: Run, item: CopyItemRow): Promise<Outcome> {
  const { db, job, home, progress } = run;
  const path = item.path.slice(0, -1);
  const known = await findKnown(db.sql, job.id, path);
  if (!known || progress.totals.listingFailed) return {};
  if (!(await isReallyGone(run, path, known))) {
    // A `displaced` name is expected to exist still: a sender that ignores case finds the file under its old spelling.
    if (item.state !== 'displaced')
      return { failed: "The sender's server left it out of a listing, but still has it." };
    await forgetKnown(db.sql, job.id, path);
    return {};
  }

  const present = await home.stat(targetOf(run, path));
  const untouched = present && (await untouchedIn(run, path, present, known));
  for (const { path: piece, entry } of untouched?.pieces ?? []) {
    await home.remove(targetOf(run, piece), {
      isFolder: entry.isFolder,
      async beforeCommit(current) {
        if (!entry.isFolder && current?.etag !== entry.etag)
          throw new SidecarError(423, 'changed', 'It has just changed.');
      },
    });
  }
  await forgetKnown(db.sql, job.id, path);
  const kept =
    untouched?.isWhole === false ? 'The sender has removed it, but your changes to it were kept.' : undefined;
  return { deleted: untouched?.files, kept };
}
