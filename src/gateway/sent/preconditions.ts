import type { IncomingHttpHeaders } from 'node:http';
import { failedCondition, preconditionFailed } from '../../dav/conditions.ts';
import { normaliseEtag } from '../../dav/entry.ts';
import type { IfCondition, IfList } from '../../dav/if-header.ts';
import { pathToText, type SafePath } from '../../dav/path.ts';
import type { TreeEntry } from '../../dav/tree.ts';
import { type GatewayServices, locate, type Scope, stamped, statIn } from './scope.ts';

/** What a write depends on. nginx and rclone ignore ETags, and no store knows a folder's, so we compare them. */
export interface Preconditions {
  readonly headers: IncomingHttpHeaders;
  /** The `If` header. A path is in the scope; without one the list is about the request's own. */
  readonly lists: readonly { readonly path?: SafePath; readonly conditions: readonly IfCondition[] }[];
}

export const UNCONDITIONAL: Preconditions = { headers: {}, lists: [] };
export const ONLY_IF_ABSENT: Preconditions = { headers: { 'if-none-match': '*' }, lists: [] };

const NO_LOCK = 'DAV:no-lock';
const ALWAYS: IfCondition = { not: true, kind: 'token', value: NO_LOCK };

export function isConditional({ headers, lists }: Preconditions): boolean {
  return (
    lists.length > 0 ||
    (headers['if-match'] ?? headers['if-none-match'] ?? headers['if-unmodified-since']) !== undefined
  );
}

/** Throws 412, or returns what only the store can judge: the lists of `If` that turn on lock tokens. */
export async function checkPreconditions(
  services: GatewayServices,
  scope: Scope,
  path: SafePath,
  found: TreeEntry | undefined,
  preconditions: Preconditions,
): Promise<IfList[]> {
  if (!isConditional(preconditions)) return [];
  const asPeersSeeIt = async (at: SafePath, entry: TreeEntry | undefined): Promise<TreeEntry | undefined> =>
    entry?.isFolder ? stamped(entry, await services.changes.stamp(scope.user, locate(services, scope, at))) : entry;

  const current = await asPeersSeeIt(path, found);
  const failed = failedCondition(preconditions.headers, current);
  if (failed) throw preconditionFailed(failed);

  const entries = new Map([[pathToText(path), current]]);
  const left: IfList[] = [];
  for (const list of preconditions.lists) {
    const at = list.path ?? path;
    if (!entries.has(pathToText(at)))
      entries.set(pathToText(at), await asPeersSeeIt(at, await statIn(services, scope, at)));
    const entry = entries.get(pathToText(at));
    const fails = ({ not, kind, value }: IfCondition): boolean =>
      kind === 'etag'
        ? (entry?.etag !== undefined && entry.etag === normaliseEtag(value)) === not
        : value === NO_LOCK && !not;
    if (list.conditions.some(fails)) continue;
    const tokens = list.conditions.filter(({ kind, value }) => kind === 'token' && value !== NO_LOCK);
    const resource = list.path && services.store.urlOf(locate(services, scope, at), entry?.isFolder);
    left.push({ resource, conditions: tokens.length > 0 ? tokens : [ALWAYS] });
  }
  if (preconditions.lists.length > 0 && left.length === 0) throw preconditionFailed('If');
  return left.every(({ conditions }) => conditions[0] === ALWAYS) ? [] : left;
}
