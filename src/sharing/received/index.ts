import { deleteLapsedPeerTokens } from '../../db/copies/peer-tokens.ts';
import { RECEIVED_TOPIC } from '../../db/sharing/received.ts';
import { openEachTime } from '../../files/open-each-time.ts';
import type { OpenShare } from '../inbox/types.ts';
import { sweepEditingAreas } from './editing-area.ts';
import { folderOfShares, shareNamed } from './folder.ts';
import { Memories } from './memory.ts';
import { RootRefresher } from './refresh.ts';
import { type ShareFiles, shareFiles } from './share-files.ts';
import type { Received, ReceivedServices, RemoteShare } from './types.ts';
import { webAppEntry } from './web-app.ts';

export type { Received, WebAppEntry } from './types.ts';

const SWEEP_MS = 30_000;
const EDITING_SWEEP_MS = 3600_000;
const TRY_POLL_MS = 60_000;
/** A share's file system is built again after this long, in case its peer's discovery has changed. */
const REBUILD_MS = 10_000;

export function createReceived(services: ReceivedServices): Received {
  const { db, jobs, peers, inbox, settings } = services;
  const memories = new Memories();
  // The inbox hands out the same object until the share changes.
  let built = new WeakMap<OpenShare, { files: ShareFiles; until: number }>();
  db.events.on(RECEIVED_TOPIC, (id) => memories.forgetRights(id));
  settings.onChange(() => {
    built = new WeakMap();
  });

  async function build(share: RemoteShare, name = ''): Promise<ShareFiles> {
    const mount = await peers.mount(share.offer);
    const { dialect } = await peers.recall(share.offer.owner);
    return shareFiles(services, { share, mount, dialect, memory: memories.of(share.id) }, name);
  }

  async function filesOf(share: OpenShare): Promise<ShareFiles> {
    const known = built.get(share);
    if (known && performance.now() < known.until) return known.files;
    const files = await build(share, share.folder);
    built.set(share, { files, until: performance.now() + REBUILD_MS });
    return files;
  }

  const refresher = new RootRefresher(services, memories, build);
  const forFolder = { ...services, memories, refresher, filesOf };
  // Only a `file` needs a look: it may be a folder, and it cannot be listed without its size.
  inbox.onAccepted((share) => refresher.firstLook(share.resourceType === 'file' && !share.requireMfa ? [share] : []));

  return {
    files: (identity, id) => openEachTime(async () => filesOf(await inbox.open(identity, id))),
    folder: (identity, note) => folderOfShares(forFolder, identity, note),
    async mayWrite(identity, name) {
      const share = await shareNamed(services, identity, name);
      return !share || share.write || (await filesOf(share)).mayWrite();
    },
    openWebApp: async (identity, id) => webAppEntry(services, await inbox.open(identity, id), memories),
    start() {
      jobs.every('dropping lapsed tokens', SWEEP_MS, async () => memories.dropLapsedTokens(Date.now()), {
        inEachWorker: true,
      });
      jobs.every('deleting lapsed tokens', SWEEP_MS, () => deleteLapsedPeerTokens(db.sql, Date.now()));
      jobs.every('deleting temporary files', EDITING_SWEEP_MS, () => sweepEditingAreas(settings.current.dataDir));
      jobs.every('trying received shares', TRY_POLL_MS, () =>
        db.exclusively('trying received shares', () => refresher.tryDue()),
      );
    },
  };
}
