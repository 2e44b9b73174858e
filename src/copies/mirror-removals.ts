import { pathFromText, ROOT } from '../dav/path.ts';
import { findKnown, forgetKnown, type KnownEntry, knownMembers } from '../db/copies/mirror-entries.ts';
import type { CopyItemRow } from '../db/copies/tables.ts';
import type { Entry } from '../files/file-system.ts';
import { membersOf } from '../files/reading.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Outcome } from './progress.ts';
import { memberPath, type Run, shareGone, targetOf } from './run.ts';

/** The part of something that is just as the mirror wrote it. */
interface Untouched {
  /** All of it. */
  readonly isWhole: boolean;
  readonly files: number;
  /** The largest pieces, so that a folder goes to the trash as one. */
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

/** A listing may leave out a member that its server failed to read, and a share that has ended answers 404 for all. */
async function isReallyGone({ source, controller }: Run, path: string, known: KnownEntry): Promise<boolean> {
  const options = { cancel: controller.signal };
  const entry = await source.stat(pathFromText(path), options);
  if (entry) return Number(entry.isFolder) !== known.isFolder;
  if (!(await source.stat(ROOT, options))) throw shareGone();
  return true;
}

/** Removes what the sender has removed, through the home's trash. What the user has changed or added stays. */
export async function removeGone(run: Run, item: CopyItemRow): Promise<Outcome> {
  const { db, job, home, progress } = run;
  const path = item.path.slice(0, -1);
  const known = await findKnown(db.sql, job.id, path);
  if (!known || progress.totals.listingFailed) return {};
  if (!(await isReallyGone(run, path, known))) {
    // A sender that ignores case still finds a file under its old spelling.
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
