import { joinPaths, pathToText } from '../../dav/path.ts';
import { readOnly } from '../../dav/request.ts';
import type { Runtime } from '../../db/runtime.ts';
import { unavailable } from '../../files/errors.ts';
import type { FileSystem } from '../../files/file-system.ts';
import type { Files } from '../../files/index.ts';
import { permissions } from '../../files/permissions.ts';
import type { Writes } from '../../files/safe-writes/writes.ts';
import type { Spaces } from '../../files/space.ts';
import { subtree } from '../../files/subtree.ts';
import { judgeVersion } from '../../files/trash/wrapper.ts';
import { raiseAlert } from '../../users/alerts.ts';
import type { Grant, SentShares } from '../sent/types.ts';
import { auditEvent, auditLocks } from './audit.ts';
import { refundDestroyed, withQuota } from './quota.ts';
import { countReads, ReadCounter } from './reads.ts';
import { requireRoot } from './require-root.ts';
import { Running } from './running.ts';
import { sessionFiles } from './session.ts';

export interface ShareFilesServices extends Runtime {
  readonly store: { readonly spaces: Spaces };
  readonly files: Files;
  readonly writes: Writes;
  readonly sharing: { readonly sent: SentShares };
}

/** The files of the shares that we sent, as their recipients see them. */
export interface ShareFiles {
  /** For one request, which the grant has just admitted. The caller adds that request to `running`. */
  open(grant: Grant): FileSystem;
  /** For a session. The share is checked at every operation, and its end cuts the downloads. */
  session(shareId: string): FileSystem;
  readonly running: Running;
  readonly reads: ReadCounter;
}

export function createShareFiles(services: ShareFilesServices): ShareFiles {
  const { db, store, files, writes, sharing, audit } = services;
  const reads = new ReadCounter();
  const { sent } = sharing;
  const running = new Running(services, sent);
  const stacks = new WeakMap<Grant, FileSystem>();
  writes.events.on((event) => auditEvent(audit, event));
  writes.events.on((event) => refundDestroyed(db, event));

  function build(grant: Grant): FileSystem {
    const { id, user, peer, shareWith, name, isFolder, location, writable, quota } = grant;
    const space = store.spaces.open(location.space, user);
    const by = { user, share: { id, peer, shareWith, root: location.path } };
    const hasMoved = (now: Grant): boolean =>
      now.location.space !== location.space || pathToText(now.location.path) !== pathToText(location.path);
    async function recheck(): Promise<void> {
      const now = await sent.grant(id);
      if (!now.writable) throw readOnly();
      if (hasMoved(now)) throw unavailable('the share has moved during the write');
    }
    function successor(): Promise<FileSystem | undefined> | undefined {
      const now = sent.grant(id);
      return now === grant ? undefined : Promise.resolve(now).then((each) => (hasMoved(each) ? open(each) : undefined));
    }
    let stack = subtree(files.inSpace(space), location.path, name);
    stack = requireRoot(stack, { id, isFolder, successor, onMissing: () => sent.rootMissing(id) });
    if (quota !== undefined) {
      stack = withQuota(stack, db, {
        shareId: id,
        bytes: quota,
        isKept: async (path, old) =>
          (await judgeVersion(services, space, joinPaths(location.path, path), old, by)).keep,
        onExceeded: () =>
          db.transaction((tx) =>
            raiseAlert(tx, { user, kind: 'share-over-quota', subject: id, name, party: shareWith }),
          ),
      });
    }
    stack = countReads(stack, reads, grant);
    stack = auditLocks(stack, audit, by);
    return permissions(stack, { writable, by, recheck });
  }

  function open(grant: Grant): FileSystem {
    let stack = stacks.get(grant);
    if (!stack) {
      stack = build(grant);
      stacks.set(grant, stack);
    }
    return stack;
  }

  const session = (shareId: string): FileSystem => sessionFiles(running, () => sent.grant(shareId), open);

  return { open, session, running, reads };
}
