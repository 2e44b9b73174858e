import type { Server } from 'node:net';
import type { DestinationStream } from 'pino';
import type { Config } from './config/schema.ts';
import { createCopies } from './copies/index.ts';
import { clockKeeper } from './db/clock.ts';
import { openRuntime } from './db/open-runtime.ts';
import { rememberPublicUrl, strandedBy } from './db/public-url.ts';
import type { Runtime } from './db/runtime.ts';
import { createFolderEtags } from './files/folder-etags/index.ts';
import { createFiles } from './files/index.ts';
import { Writes } from './files/safe-writes/writes.ts';
import { apiRoutes } from './http/api/index.ts';
import { openCertificates } from './http/certificates.ts';
import { ClientAddresses } from './http/client-address.ts';
import { discoveryRoutes } from './http/discovery.ts';
import { dispatcher } from './http/dispatch.ts';
import { healthRoutes } from './http/health.ts';
import { addGauges, serveMetrics } from './http/metrics-server.ts';
import { ocmRoutes } from './http/ocm/index.ts';
import { embeddedPassThrough } from './http/pass-through/embedded.ts';
import { createPassThrough } from './http/pass-through/index.ts';
import { createRoutes } from './http/routes.ts';
import { startServer } from './http/server.ts';
import type { Services } from './http/services.ts';
import { wellKnownRoutes } from './http/well-known.ts';
import type { Workers } from './lib/workers/index.ts';
import { createMail } from './mail/index.ts';
import { createPeers } from './peers/index.ts';
import { createSharing } from './sharing/index.ts';
import { createReceived } from './sharing/received/index.ts';
import { createShareFiles } from './sharing/share-files/index.ts';
import { createUndo } from './sharing/undo/index.ts';
import { createStore } from './store/index.ts';
import { createUsers } from './users/index.ts';
import { webRoutes } from './web/index.ts';

export interface AppOptions {
  /** Takes the JSON log lines in place of standard output. */
  readonly logSink?: DestinationStream;
  /** Set in one of several workers. Its primary has the port, and serves the metrics. */
  readonly worker?: { readonly workers: Workers; listen(server: Server): Promise<void> };
}

export interface App {
  readonly services: Services;
  flushLogs(): void;
  /** Lets running transfers finish for `drainSeconds`, by default the configured time. */
  stop(options?: { drainSeconds?: number }): Promise<void>;
}

interface Lifecycle {
  start?(): unknown;
  stop?(): unknown;
}

/** Remembers a part, so that it is started after, and stopped before, the parts that it was built on. */
type Keep = <Part extends object>(part: Part | Promise<Part>) => Promise<Part>;

const ROUTES = [healthRoutes, discoveryRoutes, wellKnownRoutes, ocmRoutes, apiRoutes, webRoutes];

async function buildServices(runtime: Runtime, keep: Keep): Promise<Services> {
  const store = await keep(createStore(runtime));
  const writes = await keep(new Writes({ ...runtime, spaces: store.spaces }));
  if (store.remote) store.remote.writes = writes;
  const files = createFiles({ ...runtime, store, writes });
  await keep(files.trash);
  const folderEtags = await keep(
    createFolderEtags({
      ...runtime,
      spaces: store.spaces,
      events: writes.events,
      listerOf: files.listerOf,
      isHidden: store.isHidden,
    }),
  );
  const peers = await keep(createPeers(runtime));
  const users = await keep(createUsers({ ...runtime, store }));
  const waysOut = { ...runtime, store, writes, files, folderEtags, peers, users };

  const sharing = await keep(createSharing(waysOut));
  const rules = { ...waysOut, sharing };

  const shareFiles = createShareFiles(rules);
  const undo = await keep(createUndo({ ...rules, shareFiles }));
  const received = await keep(createReceived({ ...waysOut, inbox: sharing.inbox }));
  const passThrough = await keep(store.remote ? createPassThrough(rules, store.remote) : embeddedPassThrough(rules));
  const copies = await keep(createCopies({ ...rules, received }));
  const mail = await keep(createMail(rules));
  return { ...rules, shareFiles, undo, received, passThrough, copies, mail };
}

/** Builds a sidecar from its configuration and starts it. If any step fails, all that was opened is closed. */
export async function startApp(config: Config, { logSink, worker }: AppOptions = {}): Promise<App> {
  const { flushLogs, ...runtime } = await openRuntime(config, logSink, worker?.workers);
  const kept: Lifecycle[] = [{ stop: () => runtime.jobs.stop().then(() => runtime.db.close()) }];
  const keep: Keep = async (part) => {
    kept.push(await part);
    return part;
  };
  let drainSeconds = 0;

  async function stop(): Promise<void> {
    for (const part of kept.splice(0).reverse()) {
      try {
        await part.stop?.();
      } catch (error) {
        runtime.log.error({ err: error }, 'a part did not stop cleanly');
      }
    }
  }

  try {
    const services = await buildServices(runtime, keep);
    const routes = await keep(createRoutes(services, ROUTES));
    if (config.metrics) addGauges(services);
    if (config.metrics && !worker) await keep(serveMetrics(config.metrics.listen, () => runtime.metrics.registry));
    const servesSftp = config.sftp && runtime.workers.isLeader;
    const sftp = servesSftp ? await keep((await import('./sftp/index.ts')).startSftp(services)) : undefined;
    const clients = new ClientAddresses(services.settings);
    const certificates = config.tls && (await keep(openCertificates(runtime, config.tls)));
    const listener = dispatcher(services, routes, clients);
    const server = await startServer(services.settings, listener, clients, certificates, worker?.listen);
    kept.push(clockKeeper(runtime), { stop: () => runtime.jobs.stop() });
    kept.push({ stop: () => Promise.all([server.close(drainSeconds * 1000), sftp?.stop(drainSeconds * 1000)]) });

    if (runtime.workers.isLeader) {
      await rememberPublicUrl(runtime.db, config.publicUrl);
      for (const { message, fix } of await strandedBy(runtime.db.sql, config.publicUrl))
        runtime.log.warn({ fix }, message);
    }

    // The parts start only once the port is open, because a peer that gets a message calls back for our keys.
    for (const part of kept) await part.start?.();
    if (worker) services.log.info({ pid: process.pid }, 'a worker has started');
    else
      services.log.info({ listen: config.listen, publicUrl: config.publicUrl, database: services.db.kind }, 'serving');
    return {
      services,
      flushLogs,
      stop(stopOptions = {}): Promise<void> {
        drainSeconds = stopOptions.drainSeconds ?? config.limits.drainSeconds;
        return stop();
      },
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
