import { setImmediate as nextTurn } from 'node:timers/promises';
import { startApp } from '../../src/app.ts';
import { configSchema } from '../../src/config/schema.ts';
import { cleanUpLater } from './cleanup.ts';
import { merged, prepareSite, type SiteOptions } from './site.ts';

export { basic, passwordOf } from './site.ts';

/** Runs a whole sidecar in this process, until `stop()` or the end of the test file. */
export async function startSidecar(options: SiteOptions = {}) {
  const site = await prepareSite(options);
  /** The parsed lines of the log and the audit log. */
  const logs = [];
  let running = null;

  const sidecar = {
    ...site,
    logs,
    /** The parts of the running sidecar. A restart replaces them. */
    get app() {
      return running.services;
    },
    /** The `Authorization` header of the command line. */
    get operator() {
      return `Bearer ${running.services.masterKey.operatorCredential}`;
    },
    async start(changes = {}) {
      sidecar.input = merged(sidecar.input, changes);
      const logSink = { write: (line) => logs.push(JSON.parse(line)) };
      running = await startApp(configSchema.parse(sidecar.input), { logSink });
    },
    async stop() {
      const stopping = running;
      running = null;
      await stopping?.stop({ drainSeconds: 0 });
      // A restart can be over before the event loop polls. This process's clients must see that their sockets closed.
      for (let turn = 0; turn < 3; turn++) await nextTurn();
    },
    async restart(changes = {}) {
      await sidecar.stop();
      await sidecar.start(changes);
    },
    /** As SIGHUP does. */
    reload(changes) {
      sidecar.input = merged(sidecar.input, changes);
      running.services.settings.replace(configSchema.parse(sidecar.input));
    },
  };
  cleanUpLater(sidecar.stop);
  await sidecar.start();
  return sidecar;
}
