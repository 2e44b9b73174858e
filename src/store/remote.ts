import type { SecureContext } from 'node:tls';
import type { Config } from '../config/schema.ts';
import { joinPaths, ROOT, type SafePath } from '../dav/path.ts';
import { fold } from '../dav/spelling.ts';
import type { Runtime } from '../db/runtime.ts';
import { davFileSystem } from '../files/dav/file-system.ts';
import { isDestination } from '../files/dav/hazards.ts';
import type { RecordMove } from '../files/dav/piecewise.ts';
import type { Quirks } from '../files/dav/quirks.ts';
import type { DavTransport } from '../files/dav/transport.ts';
import { hiddenBeside } from '../files/safe-writes/intent.ts';
import type { Writes } from '../files/safe-writes/writes.ts';
import type { Abilities } from '../files/space.ts';
import { Connection } from './connection.ts';
import { type Credentials, serviceCredentials } from './credentials.ts';
import { causeOfFailure } from './failed-upload.ts';
import { guardNames } from './guard-names.ts';
import { Probes } from './probe/index.ts';
import { createSite, type Recording, type StartRawPut } from './probe/site.ts';
import type { OpenedSpace } from './spaces.ts';
import { storeTransport, UnexplainedFailure } from './transport.ts';
import { UserLogins } from './user-logins.ts';

/** An ability that no probe has proven gets the value that is safe on any store. */
function abilitiesOf({ quirks, isKnown, isCurrent }: Probes, base: SafePath): Abilities {
  return {
    atomicWrites: isCurrent && !quirks.writesInPlace,
    requiresParent: isCurrent && !quirks.makesParents,
    moveRequiresParent: isCurrent && !quirks.makesParents && !quirks.moveMakesParents,
    locks: isKnown && !quirks.noLocks,
    properties: isKnown && !quirks.noProperties,
    ignoresCase: quirks.ignoresCase ?? true,
    normalisesUnicode: quirks.normalisesUnicode ?? true,
    isDestination: (path) => isDestination(base, path, quirks),
  };
}

/** A WebDAV server as the store. */
export class RemoteStore {
  readonly config: Config['store'];
  /** Ends in a slash. */
  readonly url: URL;
  /** Trusts `store.caFile`; undefined without that setting. */
  readonly secureContext: SecureContext | undefined;
  /** Only with `store.actAs: user`. */
  readonly logins: UserLogins | undefined;
  readonly connection: Connection;
  readonly probes: Probes;
  /** Records hidden files, so that they are swept after a crash. It is set later, because it needs the store. */
  writes: Pick<Writes, 'run' | 'overwrites'> | undefined;

  constructor(runtime: Runtime, config: Config['store'] & { url: string }) {
    this.config = config;
    this.connection = new Connection(config);
    this.url = this.connection.url;
    this.secureContext = this.connection.secureContext;
    this.logins = config.actAs === 'user' ? new UserLogins(runtime) : undefined;
    this.probes = new Probes(runtime, this.connection);
  }

  credentialsOf(user: string): Credentials {
    return this.logins?.credentialsOf(user) ?? serviceCredentials(this.config, user);
  }

  /** Reaches the tree at `root`, and refuses the names that the store would misread. */
  transportAt(root: SafePath, credentials: Credentials): DavTransport {
    const plain = (at: SafePath): DavTransport => storeTransport(this.connection, this.probes, credentials, at);
    return guardNames(plain(root), root, this.probes, () => plain(ROOT));
  }

  open(id: string, user: string, root: SafePath): OpenedSpace & Required<Pick<DavTransport, 'probe'>> {
    const { connection, probes } = this;
    const credentials = this.credentialsOf(user);
    const record: Recording = (hidden, work) =>
      this.writes?.run(async (declare) => {
        await declare({ action: 'stage', space: id, user, path: hidden, staged: hidden, isFolder: false });
        await work();
      }) ?? work();
    const startRawPut: StartRawPut = (path, headers) =>
      credentials(undefined, async (login) =>
        connection.startRaw(login, connection.target(joinPaths(root, path)), { method: 'PUT', headers }),
      );
    const site = createSite(
      `${id}/${user}`,
      storeTransport(connection, probes, credentials, root),
      startRawPut,
      record,
    );
    const probe = (folder: SafePath): Promise<Quirks> => probes.ensure(site, folder).then(() => probes.quirks);
    const recordMove: RecordMove = async ({ from, to, isFolder }, work) => {
      const { writes } = this;
      if (!writes) return work(async () => {});
      const intent = { space: id, user, path: to, from: { space: id, path: from }, isFolder };
      // Readers wait meanwhile, because the copy grows under its final name.
      return writes.overwrites.during(intent, () =>
        writes.run(async (declare) => {
          await declare({ ...intent, action: 'fill' });
          await work(() => declare({ ...intent, action: 'clear' }));
        }),
      );
    };
    const transport = Object.assign(this.transportAt(root, credentials), { probe });
    const files = davFileSystem(transport, recordMove);

    return {
      probe,
      backend: {
        ...files,
        async makeFolder(path, options) {
          await files.makeFolder(path, options);
          if (!probes.quirks.skipsReusedFolder || (await files.stat(path, { isFolder: true }))) return;
          const hidden = hiddenBeside(path);
          await record(hidden, async () => {
            await files.makeFolder(hidden, { by: options?.by });
            await files.move(hidden, path, { by: options?.by, isFolder: true, overwrite: false });
          });
        },
        write: (path, content, options) =>
          files.write(path, content, options).catch(async (error: unknown) => {
            if (!(error instanceof UnexplainedFailure)) throw error;
            const size = content.size ?? error.sentBytes;
            throw (await causeOfFailure(files, record, path, size).catch(() => undefined)) ?? error;
          }),
      },
      async abilities(folder) {
        const needsProbe = folder ? !probes.isCurrent : !probes.isKnown;
        // The probe has logged its failure.
        if (needsProbe) await probe(folder ?? ROOT).catch(() => {});
        return abilitiesOf(probes, transport.base);
      },
      mayWriteInPlace: () => probes.quirks.writesInPlace !== false,
      fold(name) {
        const { ignoresCase = false, normalisesUnicode = false } = probes.quirks;
        return ignoresCase || normalisesUnicode ? fold(name, { ignoresCase, normalisesUnicode }) : name;
      },
    };
  }

  async stop(): Promise<void> {
    this.connection.close();
  }
}
