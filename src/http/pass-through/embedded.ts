import { pathBelow } from '../../dav/path.ts';
import { EMBEDDED_PATH, type EmbeddedServices, serveEmbedded } from '../../webdav/embedded.ts';
import type { PassThrough } from './index.ts';
import { normalise } from './scope.ts';
import { answerProbe, isServerProbe } from './server-probe.ts';

/** The embedded store has its own address too, and answers there without a proxy. */
export function embeddedPassThrough(services: EmbeddedServices): PassThrough {
  const isEnabled = services.settings.current.store.passThrough !== false;
  return {
    covers(request) {
      try {
        return isServerProbe(request) || (isEnabled && Boolean(pathBelow(EMBEDDED_PATH, normalise(request.url ?? ''))));
      } catch {
        // `handle` refuses it, with the reason.
        return isEnabled;
      }
    },
    handle: async (request, response, note) =>
      isServerProbe(request) ? answerProbe(response, '1, 2') : serveEmbedded(services, request, response, note),
    publicUrlOf: (url) => url,
    stop() {},
  };
}
