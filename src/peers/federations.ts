import type { Config } from '../config/schema.ts';
import { findDirectory, saveDirectory } from '../db/peers/directories.ts';
import type { Runtime } from '../db/runtime.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Job } from '../lib/jobs/index.ts';
import type { PeerClient } from './client.ts';
import { readDirectory } from './directory.ts';
import { unreachable } from './errors.ts';
import type { Federation } from './types.ts';

const DIRECTORY_LIMITS = { maxBytes: 2 * 1024 * 1024, deadlineMs: 20_000 };
const RETRY_MS = 60_000;
const CHECK_EVERY_MS = 1000;

type Source = Config['peers']['federations'][number];

interface Copy {
  readonly federation: Federation;
  readonly hosts: ReadonlySet<string>;
}

/** Reads the federations' directory services. The last good copy of each is stored, and is used while it is down. */
export class Federations {
  readonly #runtime: Runtime;
  readonly #copies = new Map<string, Copy>();
  readonly #dueAt = new Map<string, number>();
  readonly #loadInOthers: (source: Source) => Promise<unknown>;
  #loop: Job | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    // Only the leading worker reads the directories.
    this.#loadInOthers = runtime.workers.inOthers('directories', (source: Source) => this.#loadStored(source));
    runtime.workers.onMissed(() => this.load());
  }

  list(): Federation[] {
    return this.#sources.flatMap((source) => this.#copies.get(identity(source))?.federation ?? []);
  }

  /** Finds a federation by its name in the configuration, or else by the name that its directory gives. */
  named(name: string): Federation {
    const nameOf = (source: Source): string | undefined =>
      source.name ?? this.#copies.get(identity(source))?.federation.name;
    const source =
      this.#sources.find((each) => each.name === name) ?? this.#sources.find((each) => nameOf(each) === name);
    if (!source) {
      const names = this.#sources.flatMap((each) => nameOf(each) ?? []).join(', ');
      throw new SidecarError(
        404,
        'no_such_federation',
        `There is no federation ${JSON.stringify(name.slice(0, 100))}.`,
        {
          field: 'federation',
          hint: names ? `This server is in: ${names}.` : 'The operator lists federations under `peers.federations`.',
        },
      );
    }
    const copy = this.#copies.get(identity(source));
    if (copy) return copy.federation;
    throw new SidecarError(503, 'directory_unavailable', `The list of servers in ${name} could not be read yet.`, {
      hint: 'Try again later. The log says why the directory cannot be read.',
    });
  }

  allows(host: string): boolean {
    return this.#sources.some((source) => source.allow && this.#copies.get(identity(source))?.hosts.has(host));
  }

  /** Loads the stored copies, so that the federations' servers are allowed from the first request on. */
  async load(): Promise<void> {
    for (const source of this.#sources) await this.#loadStored(source);
  }

  start(client: PeerClient): void {
    const { jobs, settings } = this.#runtime;
    const round = (signal: AbortSignal): Promise<unknown> =>
      Promise.all(this.#sources.map((source) => this.#refreshIfDue(source, client, signal)));
    const loop = jobs.every('reading directories', CHECK_EVERY_MS, round);
    this.#loop = loop;
    settings.onChange(() => {
      this.#dueAt.clear();
      loop.wake();
    });
  }

  async stop(): Promise<void> {
    await this.#loop?.stop();
  }

  get #sources(): Source[] {
    return this.#runtime.settings.current.peers.federations;
  }

  async #refreshIfDue(source: Source, client: PeerClient, signal: AbortSignal): Promise<void> {
    const { url, refreshSeconds } = source;
    if (performance.now() < (this.#dueAt.get(identity(source)) ?? 0)) return;
    try {
      const reply = await client.read(url, { ...DIRECTORY_LIMITS, signal });
      if (reply.status !== 200) throw unreachable(new URL(url).host, `the directory answers HTTP ${reply.status}`);
      await this.#take(source, reply.text);
      await saveDirectory(this.#runtime.db.sql, { url, document: reply.text, fetchedAt: Date.now() });
      await this.#loadInOthers(source);
      this.#dueAt.set(identity(source), performance.now() + refreshSeconds * 1000);
    } catch (error) {
      if (signal.aborted) return;
      this.#runtime.log.warn({ err: error, directory: url }, 'cannot read a directory; keeping the last good copy');
      this.#dueAt.set(identity(source), performance.now() + Math.min(RETRY_MS, refreshSeconds * 1000));
      if (!this.#copies.has(identity(source)))
        await Promise.all([this.#loadStored(source), this.#loadInOthers(source)]);
    }
  }

  async #loadStored(source: Source): Promise<void> {
    const stored = await findDirectory(this.#runtime.db.sql, source.url);
    // A stored copy that fails the check with the configured key is ignored.
    if (stored) await this.#take(source, stored.document).catch(() => undefined);
  }

  async #take(source: Source, document: string): Promise<void> {
    const federation = await readDirectory(document, source.publicKey);
    this.#copies.set(identity(source), { federation, hosts: new Set(federation.servers.map(({ host }) => host)) });
  }
}

/** The key of a directory's cached copy. It includes the public key, so that changing that discards the copy. */
function identity({ url, publicKey }: Source): string {
  return `${url} ${publicKey}`;
}
