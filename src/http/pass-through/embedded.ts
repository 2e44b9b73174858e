import { pathBelow } from '../../dav/path.ts';
import { EMBEDDED_PATH, type EmbeddedServices, serveEmbedded } from '../../webdav/embedded.ts';
import type { PassThrough } from './index.ts';
import { normalise } from './scope.ts';
import { answerProbe, isServerProbe } from './server-probe.ts';

/** Serves the embedded store at its own WebDAV address, directly and without a proxy. */
export function embeddedPassThrough(services: EmbeddedServices): PassThrough {
  const isEnabled = services.settings.current.store.passThrough !== false;
  return {
    covers(request) {
      try {
        return isServerProbe(request) || (isEnabled && Boolean(pathBelow(EMBEDDED_PATH, normalise(request.url ?? ''))));
      } catch {
        // Claim a malformed path, so that `handle` refuses it with the reason.
        return isEnabled;
      }
    },
    handle: async (request, response, note) =>
      isServerProbe(request) ? answerProbe(response, '1, 2') : serveEmbedded(services, request, response, note),
    publicUrlOf: (url) => url,
    stop() {},
  };
}
