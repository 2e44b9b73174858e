import type { SafePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import { hasLiveSent } from '../../db/sharing/sent.ts';
import type { FileEvent } from '../../files/events.ts';
import type { Entry } from '../../files/file-system.ts';
import type { Location } from '../../files/location.ts';
import { type Intent, versionOf } from '../../files/safe-writes/intent.ts';
import type { Verdict, Writes } from '../../files/safe-writes/writes.ts';
import { codeOf, SidecarError } from '../../lib/errors.ts';
import type { Store } from '../../store/index.ts';
import { type LoginStatus, loginOf } from './login.ts';
import type { PassedReply } from './proxy.ts';
import type { Admission, UncheckedWrites } from './unchecked.ts';

const ACTIONS: Readonly<Record<string, FileEvent['action']>> = {
  PUT: 'wrote',
  PATCH: 'wrote',
  LOCK: 'wrote',
  MKCOL: 'made',
  DELETE: 'removed',
  COPY: 'copied',
  MOVE: 'moved',
  PROPPATCH: 'annotated',
};
/** An ETag that is made of a time may stay the same through a change in the same second. */
const CLOCK_GRAIN_MS = 2000;
/** With these, a gateway in front of the store has given up, and the store may still carry the request out. */
const GAVE_UP = [502, 504];

export interface WriteServices extends Pick<Runtime, 'db'> {
  readonly store: Store;
  readonly writes: Writes;
}

/** The paths are below `store.url`, and undefined outside it. */
export interface PassedWrite {
  readonly method: string;
  readonly authorization: string | undefined;
  readonly hasLogin: boolean;
  checkLogin(): Promise<LoginStatus>;
  /** Reads the request to its end, and has it sent on without a body. */
  dropBody(): Promise<void>;
  readonly source: SafePath | undefined;
  readonly destination: SafePath | undefined;
}

/** What a write does to one location. A write to a folder that holds several spaces has one change for each. */
type Change = Pick<FileEvent, 'action' | 'location' | 'from'>;

export function isWrite(method: string): boolean {
  return Object.hasOwn(ACTIONS, method);
}

async function locate(
  { store, db }: WriteServices,
  { authorization, hasLogin }: PassedWrite,
  path: SafePath | undefined,
  destroys: boolean,
): Promise<Location[]> {
  const found = path ? store.spaces.locate(path, loginOf(authorization)) : [];
  if (found !== 'everything') return found;
  // A request with no login at all needs the store's 401, which tells its client how to sign in.
  if (!destroys || !hasLogin || !(await hasLiveSent(db.sql))) return [];
  throw new SidecarError(403, 'unknown_owner', 'The sidecar cannot tell whose shares this would affect.', {
    hint: "Sign in with a user name, and change one user's files at a time.",
  });
}

async function changesOf(services: WriteServices, write: PassedWrite): Promise<Change[]> {
  const action = ACTIONS[write.method] ?? 'wrote';
  const sources = await locate(services, write, write.source, action === 'removed' || action === 'moved');
  if (action !== 'moved' && action !== 'copied') return sources.map((location) => ({ action, location }));
  const targets = await locate(services, write, write.destination, true);
  const [from, location] = [sources[0], targets[0]];
  if (from && location && sources.length + targets.length === 2) return [{ action, location, from }];
  const removed = action === 'moved' ? sources.map((at) => ({ action: 'removed' as const, location: at })) : [];
  return [...removed, ...targets.map((at) => ({ action: 'copied' as const, location: at }))];
}

/** Returns the intent to store before this change is sent. A change that meets no share has none, and costs no request. */
async function intentFor(
  services: WriteServices,
  write: PassedWrite,
  change: Change,
  admit: () => Promise<Admission>,
): Promise<Intent | undefined> {
  const { store, writes } = services;
  const { action, location, from } = change;
  if (action === 'annotated') return undefined;
  // Earlier writes here are settled first, because this one could hide how they ended.
  await writes.settleAround(location).catch((error: unknown) => {
    // An upload ends no share, and goes on without the database.
    if (action !== 'wrote' || codeOf(error) !== 'database_unavailable') throw error;
  });
  if (from) await writes.settleAround(from);
  if (action === 'wrote') return undefined;
  const moved = action === 'moved' ? from : undefined;
  const user = (await writes.sharerAt(location)) ?? (moved && (await writes.sharerAt(moved)));
  if (user === undefined) return undefined;
  // These methods need no body, and a sender who broke one off would leave the write's outcome unknown.
  if (action !== 'made') await write.dropBody();
  const login = action === 'made' ? undefined : await write.checkLogin();
  const { pauses } =
    login === 'unchecked' ? await admit() : { pauses: login === 'refused' ? ('never' as const) : undefined };

  const look = ({ space, path }: Location): Promise<Entry | undefined> =>
    store.spaces.open(space, user).backend.stat(path, { isFolder: true });
  const old = await look(location);
  if (!old) await writes.foundMissing(location);
  if (action === 'made') return undefined;
  const source = moved && (await look(moved));
  if (moved && !source) return writes.foundMissing(moved).then(() => undefined);

  const isAnonymous = login !== 'accepted';
  const common = { ...location, user, isAnonymous, pauses };
  if (action === 'removed')
    return old && { ...common, action: 'remove', isFolder: old.isFolder, sourceVersion: versionOf(old) };
  const hasSettled = isAnonymous || Date.now() - (old?.modified ?? Date.now()) > CLOCK_GRAIN_MS;
  const replaces = old && (old.isFolder ? 'folder' : 'file');
  const onto = { ...common, replaces, oldVersion: old && hasSettled ? versionOf(old) : undefined } as const;
  if (source)
    return { ...onto, action: 'move', from: moved, isFolder: source.isFolder, sourceVersion: versionOf(source) };
  // The source of a copy may lie where the share's owner cannot look.
  const copied = from && (await look(from).catch(() => undefined));
  return { ...onto, action: 'replace', isFolder: copied?.isFolder ?? true };
}

/** A 200 may be a sign-in page and a 207 a failure, so for those the store is asked what is left. */
function verdictOn({ action, isAnonymous }: Intent, { status }: PassedReply): Verdict {
  if (status === 401 || status === 412 || (isAnonymous && status >= 400 && status < 500)) return 'refused';
  if (GAVE_UP.includes(status)) return 'unanswered';
  return (status === 201 || status === 204) && action !== 'move' ? 'done' : 'unknown';
}

/**
 * Makes readers wait while the store replaces a file in place. If the login or the store's way of writing is in doubt,
 * they wait only for a file that has just changed, so that a forged or harmless request cannot keep them out.
 */
async function asOverwrite(
  { store, writes, db }: WriteServices,
  { method, hasLogin, checkLogin }: PassedWrite,
  [change]: readonly Change[],
  send: () => Promise<PassedReply>,
): Promise<PassedReply> {
  const isInPlace = method === 'PUT' ? store.remote?.probes.quirks.writesInPlace : ['COPY', 'MOVE'].includes(method);
  if (!change || !hasLogin || isInPlace === false) return send();
  const login = isInPlace && (await hasLiveSent(db.sql).catch(() => false)) ? await checkLogin() : 'unchecked';
  if (login === 'refused') return send();
  return writes.overwrites.during({ ...change.location, isUncertain: login === 'unchecked' }, send);
}

async function sendWithIntents(
  services: WriteServices,
  unchecked: UncheckedWrites,
  write: PassedWrite,
  changes: readonly Change[],
  send: () => Promise<PassedReply>,
): Promise<PassedReply> {
  const spaces = changes.flatMap(({ location, from }) => [location.space, from?.space ?? location.space]);
  let admission: Admission | undefined;
  const admit = async (): Promise<Admission> => (admission ??= await unchecked.admit(spaces));
  let sendDeclared = (): Promise<PassedReply> => asOverwrite(services, write, changes, send);
  let reply: PassedReply | undefined;
  try {
    for (const change of changes) {
      const intent = await intentFor(services, write, change, admit);
      if (!intent) continue;
      const sendInner = sendDeclared;
      sendDeclared = () =>
        services.writes.run(
          (declare) => declare(intent).then(sendInner),
          (reply) => verdictOn(intent, reply),
        );
    }
    reply = await sendDeclared();
    return reply;
  } finally {
    admission?.end(reply && !GAVE_UP.includes(reply.status) ? reply.status : undefined);
  }
}

/** Sends a write to the store, with its consequences for shares stored first, and raises its events before the reply. */
export async function passWrite(
  services: WriteServices,
  unchecked: UncheckedWrites,
  write: PassedWrite,
  send: () => Promise<PassedReply>,
): Promise<PassedReply> {
  const { writes } = services;
  const changes = await changesOf(services, write);
  const reply = await sendWithIntents(services, unchecked, write, changes, send);
  const { status } = reply;
  const isDone = write.method === 'LOCK' ? status === 201 : status >= 200 && status <= 299;
  const user = loginOf(write.authorization);
  for (const change of isDone ? changes : []) {
    const takesTree = change.from !== undefined || change.action === 'removed';
    const incomplete = takesTree && status !== 201 && status !== 204;
    await writes.events.raise({ ...change, by: user ? { user } : undefined, incomplete, passedThrough: true });
  }
  return reply;
}
