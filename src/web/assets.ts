import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { FastifyInstance } from 'fastify';
import { contentType } from 'mime-types';
import { UI } from './urls.ts';

const SCRIPTS = [
  'page.js',
  'navigation.js',
  'selection.js',
  'upload-panel.js',
  'upload-queue.js',
  'upload-sources.js',
  'kept-uploads.js',
  'upload-holder.js',
];

/** For each asset, the source files that are joined to make it. */
const ASSETS = new Map([
  ['style.css', ['base.css', 'controls.css', 'layout.css', 'lists.css', 'files.css']],
  ...['icon.svg', ...SCRIPTS].map((name): [string, string[]] => [name, [name]]),
]);

let loaded: { bodies: Map<string, string>; version: string } | undefined;

/** All assets share one version in their path, so that the scripts can import each other by relative names. */
function load(): NonNullable<typeof loaded> {
  if (loaded) return loaded;
  const read = (file: string): string => readFileSync(new URL(`assets/${file}`, import.meta.url), 'utf8');
  const bodies = new Map([...ASSETS].map(([name, files]) => [name, files.map(read).join('\n')]));
  const version = createHash('sha256')
    .update([...bodies.values()].join('\n'))
    .digest('hex');
  loaded = { bodies, version: version.slice(0, 12) };
  return loaded;
}

export function assetUrl(name: string): string {
  return `${UI}/assets/${load().version}/${name}`;
}

export function assetRoutes(server: FastifyInstance): void {
  for (const name of ASSETS.keys()) {
    server.get(`${UI}/assets/:version/${name}`, (request, reply) => {
      // During an upgrade, a replica may be asked for a version that it does not have.
      const caching = request.url === assetUrl(name) ? 'public, max-age=31536000, immutable' : 'no-cache';
      return reply
        .type(String(contentType(name)))
        .header('cache-control', caching)
        .send(load().bodies.get(name));
    });
  }
}
