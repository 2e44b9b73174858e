import { failedCondition, preconditionFailed } from '../dav/conditions.ts';
import { normaliseEtag } from '../dav/entry.ts';
import { pickHeaders } from '../dav/headers.ts';
import { type IfCondition, parseIf } from '../dav/if-header.ts';
import { pathToText } from '../dav/path.ts';
import { headerOf } from '../dav/request.ts';
import { notFound } from '../files/errors.ts';
import type { ChangeOptions, Entry, LockCondition } from '../files/file-system.ts';
import { type DavRequest, pathOfUrl } from './request.ts';

const NO_LOCK = 'DAV:no-lock';
const ALWAYS: IfCondition = { not: true, kind: 'token', value: NO_LOCK };
const CREATING_METHODS = ['PUT', 'MKCOL', 'LOCK'];

function readIf(dav: DavRequest): LockCondition[] {
  const header = headerOf(dav.request, 'if');
  return (header === undefined ? [] : parseIf(header)).map(({ resource, conditions }) => ({
    path: resource === undefined ? undefined : pathOfUrl(dav, resource),
    conditions,
  }));
}

function fails({ not, kind, value }: IfCondition, entry: Entry | undefined): boolean {
  if (kind === 'token') return value === NO_LOCK && !not;
  return (entry?.etag !== undefined && entry.etag === normaliseEtag(value)) === not;
}

/**
 * Checks the conditions on ETags and times, and throws 412. Returns the lists of lock tokens, for the file system to
 * check.
 */
async function judge({ files, path, request }: DavRequest, lists: readonly LockCondition[]): Promise<LockCondition[]> {
  const current = await files.stat(path);
  if (!current && !CREATING_METHODS.includes(request.method ?? '')) throw notFound();
  const failed = failedCondition(request.headers, current);
  if (failed) throw preconditionFailed(failed);

  const entries = new Map([[pathToText(path), current]]);
  const left: LockCondition[] = [];
  for (const list of lists) {
    const at = pathToText(list.path ?? path);
    const needsEntry = list.conditions.some(({ kind }) => kind === 'etag');
    if (needsEntry && !entries.has(at)) entries.set(at, await files.stat(list.path ?? path));
    if (list.conditions.some((condition) => fails(condition, entries.get(at)))) continue;
    const tokens = list.conditions.filter(({ kind, value }) => kind === 'token' && value !== NO_LOCK);
    left.push({ path: list.path, conditions: tokens.length > 0 ? tokens : [ALWAYS] });
  }
  if (lists.length > 0 && left.length === 0) throw preconditionFailed('If');
  return left.every(({ conditions }) => conditions[0] === ALWAYS) ? [] : left;
}

/**
 * Checks a write's conditions, now and again just before it commits. ETags are compared here, because nginx and rclone
 * ignore them, and no store knows our folder ETags. `heldToken` replaces the `If` header.
 */
export async function checkPreconditions(dav: DavRequest, heldToken?: string): Promise<ChangeOptions> {
  const lists = heldToken ? [{ conditions: [{ not: false, kind: 'token', value: heldToken } as const] }] : readIf(dav);
  const conditionHeaders = pickHeaders(dav.request.headers, ['if-match', 'if-none-match', 'if-unmodified-since']);
  if (lists.length === 0 && Object.keys(conditionHeaders).length === 0) return {};
  const beforeCommit = async (): Promise<void> => void (await judge(dav, lists));
  return { locks: await judge(dav, lists), conditionHeaders, beforeCommit };
}
