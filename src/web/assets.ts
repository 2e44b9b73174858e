import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { FastifyInstance } from 'fastify';
import { UI } from './urls.ts';

/** Each asset is its source files joined, so that a page needs one request for its style and one for its script. */
const ASSETS = {
  'style.css': { type: 'text/css; charset=utf-8', files: ['base.css', 'controls.css', 'layout.css', 'lists.css'] },
  'script.js': { type: 'text/javascript; charset=utf-8', files: ['page.js', 'upload.js'] },
  'icon.svg': { type: 'image/svg+xml', files: ['icon.svg'] },
} as const;

type AssetName = keyof typeof ASSETS;

const loaded = new Map<AssetName, { body: string; version: string }>();

function load(name: AssetName): { body: string; version: string } {
  let asset = loaded.get(name);
  if (!asset) {
    const body = ASSETS[name].files.map((file) => readFileSync(new URL(`assets/${file}`, import.meta.url))).join('\n');
    asset = { body, version: createHash('sha256').update(body).digest('hex').slice(0, 12) };
    loaded.set(name, asset);
  }
  return asset;
}

export function assetUrl(name: AssetName): string {
  return `${UI}/assets/${name}?v=${load(name).version}`;
}

export function assetRoutes(server: FastifyInstance): void {
  for (const name of Object.keys(ASSETS) as AssetName[]) {
    server.get(`${UI}/assets/${name}`, (request, reply) => {
      // During an upgrade, a replica may be asked for a version that it does not have.
      const caching = request.url === assetUrl(name) ? 'public, max-age=31536000, immutable' : 'no-cache';
      return reply.type(ASSETS[name].type).header('cache-control', caching).send(load(name).body);
    });
  }
}
