import type { SafePath } from '../../dav/path.ts';
import type { Runtime } from '../../db/runtime.ts';
import type { Spaces } from '../space.ts';
import type { Folder } from './rows.ts';
import type { Scanner } from './scanner.ts';

/** A use is reported again after this time, so that a leader that has just been replaced soon hears of it. */
const REPEAT_MS = 5000;

interface Use {
  readonly action: 'watch' | 'survey';
  readonly space: string;
  readonly user: string;
  readonly path: SafePath;
}

/** With several workers, only the leader watches and walks. The others tell it which shares they serve. */
export function scanInLeader(
  { workers, log, spaces }: Pick<Runtime, 'workers' | 'log'> & { readonly spaces: Spaces },
  scanner: Scanner,
): Scanner {
  const tell = workers.inLeader('a shared folder is in use', ({ action, space, user, path }: Use) => {
    if (workers.isLeader) scanner[action]({ space: spaces.open(space, user), path });
  });
  const lagSeconds = workers.inLeader('the scan lag', (_nothing: undefined) => scanner.lagSeconds());
  const watchStatus = workers.inLeader('the state of the watches', (_nothing: undefined) => scanner.watchStatus());
  if (workers.isLeader) return scanner;
  const toldAt = new WeakMap<Folder, number>();

  async function report(action: Use['action'], { space, path }: Folder): Promise<void> {
    try {
      await tell({ action, space: space.id, user: space.user, path });
    } catch (error) {
      log.debug({ err: error }, 'could not tell the leader that a share is in use');
    }
  }

  return {
    ...scanner,
    watch(folder) {
      const now = performance.now();
      if (now - (toldAt.get(folder) ?? -REPEAT_MS) < REPEAT_MS) return;
      toldAt.set(folder, now);
      void report('watch', folder);
    },
    survey: (folder) => void report('survey', folder),
    lagSeconds: () => lagSeconds(undefined),
    watchStatus: () => watchStatus(undefined),
  };
}
