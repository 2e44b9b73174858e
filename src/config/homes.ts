import type { z } from 'zod';

/** The part of the configuration that says where things lie in the store. */
interface Layout {
  readonly store: { readonly home: string; readonly userHome?: string; readonly actAs: string };
  readonly spaces: Readonly<Record<string, { path: string; members: string[]; readers: string[] }>>;
  readonly users: Readonly<Record<string, unknown>>;
  readonly admins: readonly string[];
}

/** Where the sidecar finds a home, below `store.url`. */
export function homeTemplate({ store }: Pick<Layout, 'store'>): string {
  return store.actAs === 'user' ? (store.userHome ?? store.home) : store.home;
}

/** Extracts the user's name from a path segment that fits `template`, such as `alice` from `u-alice` and `u-{user}`. */
export function userInSegment(template: string, segment: string): string | undefined {
  const parts = template.split('{user}');
  const start = parts[0]?.length ?? 0;
  const user = segment.slice(start, start + (segment.length - parts.join('').length) / (parts.length - 1));
  return user !== '' && parts.join(user) === segment ? user : undefined;
}

/** Splits a path and folds its case, since the store may ignore case. */
function segmentsOf(path: string): string[] {
  return path.normalize().toLowerCase().split('/').filter(Boolean);
}

function overlap(one: readonly string[], other: readonly string[]): boolean {
  return one.every((segment, index) => (other[index] ?? segment) === segment);
}

/** Returns the project folder that would overlap the home of `user`. A user with such a name cannot be allowed. */
export function spaceAtHomeOf(layout: Pick<Layout, 'store' | 'spaces'>, user: string): string | undefined {
  const spaces = Object.entries(layout.spaces);
  if (spaces.length === 0) return undefined;
  const home = segmentsOf(homeTemplate(layout).replaceAll('{user}', () => user));
  return spaces.find(([, { path }]) => overlap(segmentsOf(path), home))?.[0];
}

/**
 * Describes the home that a project folder at `path` would overlap, if any. If the homes are at the top of the store,
 * any folder there could be a home, so only the names of users in the configuration count.
 */
function overlappedHome(layout: Layout, path: string): string | undefined {
  const [template, segments] = [segmentsOf(homeTemplate(layout)), segmentsOf(path)];
  const ownPart = template.findIndex((segment) => segment.includes('{user}'));
  const user = ownPart < 0 ? undefined : userInSegment(template[ownPart] ?? '', segments[ownPart] ?? '');
  const home = template.map((segment) => segment.replaceAll('{user}', () => user ?? '{user}'));
  if (!overlap(segments, home)) return undefined;
  if (user === undefined) return 'the homes';
  const people = Object.values(layout.spaces).flatMap(({ members, readers }) => [...members, ...readers]);
  const isNamed = [...Object.keys(layout.users), ...layout.admins, ...people].some(
    (each) => segmentsOf(each)[0] === user,
  );
  return isNamed || ownPart > 0 ? `the home of ${user}` : undefined;
}

/** Refuses spaces that overlap, because a write through one would go unnoticed by the shares of the other. */
export function checkSpaces(layout: Layout, context: z.RefinementCtx): void {
  const spaces = Object.entries(layout.spaces);
  spaces.forEach(([name, { path }], index) => {
    const other = spaces.slice(0, index).find(([, earlier]) => overlap(segmentsOf(earlier.path), segmentsOf(path)));
    const what = other ? `the space ${other[0]}` : overlappedHome(layout, path);
    if (what) context.addIssue({ code: 'custom', path: ['spaces', name, 'path'], message: `overlaps ${what}.` });
  });
}
