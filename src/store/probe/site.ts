import type { Socket } from 'node:net';
import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import { DavClient } from '../../files/dav/client.ts';
import { isFolderIn } from '../../files/dav/entries.ts';
import type { Quirks } from '../../files/dav/quirks.ts';
import type { DavTransport } from '../../files/dav/transport.ts';
import { noParent } from '../../files/errors.ts';
import { hiddenBeside } from '../../files/safe-writes/intent.ts';
import { ASSUMED, type Site } from './index.ts';
import { Scratch } from './scratch.ts';

/** Records a hidden path while `work` runs, so that whatever a crash or a failure leaves there is deleted later. */
export type Recording = (hidden: SafePath, work: () => Promise<void>) => Promise<void>;
export type StartRawPut = (path: SafePath, headers: Record<string, string>) => Promise<Socket>;

export function createSite(key: string, transport: DavTransport, startRawPut: StartRawPut, record: Recording): Site {
  return {
    key,
    async inScratch(folder, work) {
      // Check that the folder exists. Some stores would create it, although it may be a share's root or an unmounted
      // disk.
      const response = await new DavClient(transport).find(folder, { isFolder: true });
      if (!response || !isFolderIn(response)) throw noParent();
      const root = hiddenBeside(joinPaths(folder, pathFromText('probe')));
      const scratch = new Scratch(transport, root, ASSUMED);
      let isRefused = false;
      async function run(): Promise<void> {
        const made = await scratch.send('MKCOL', '/');
        isRefused = made.status >= 300 && made.status < 500;
        if (!made.ok) throw transport.refusal(made.status);
        await work(scratch, (name, headers) => startRawPut(scratch.pathOf(name), headers));
        scratch.found.deletesOnlyEmpty = await scratch.remove('/');
      }
      // Reject without waiting for the clean-up after a failure, because that clean-up may itself need a probe.
      return new Promise<Quirks>((resolve, reject) => {
        const running = async (): Promise<void> => {
          try {
            await run();
          } catch (error) {
            const isGone =
              isRefused ||
              (await scratch.remove('/').then(
                () => true,
                () => false,
              ));
            reject(error);
            if (!isGone) throw error;
          }
        };
        record(root, running).then(() => resolve(scratch.found), reject);
      });
    },
  };
}
