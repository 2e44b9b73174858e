import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import type { Command } from 'commander';
import { request } from 'undici';
import { readListing } from '../dav/listing.ts';
import { pathFromUrl } from '../dav/path.ts';
import type { ReceivedShareJson } from '../http/api/inbox.ts';
import { SidecarError } from '../lib/errors.ts';
import { at } from './client.ts';
import { type DemoSite, startDemoSite } from './demo-site.ts';
import type { CommonOptions } from './options.ts';
import { facts, type Lines, print, printJson, shellWord } from './output.ts';

type Say = (lines: Lines) => void;

const ALICES_FILES = {
  'Expedition/hello.txt': 'Hello Bob! This file lives on the other server.\n',
  'Expedition/budget.csv': 'item,euros\nboat,1200\nsampling kits,340\n',
  'Expedition/Field notes/day 1.txt': 'Calm sea. Twelve samples.\n',
  'Private/diary.txt': 'This is outside the share, so Bob cannot reach it.\n',
};
const BOBS_FILES = { 'Results/summary.txt': 'Share this folder back with Alice.\n' };

function failed(message: string): SidecarError {
  return new SidecarError(500, 'demo_failed', message);
}

/** Lists the folder over HTTP, as any WebDAV client would. */
async function listAs({ url, user, password }: DemoSite, path: string): Promise<string[]> {
  const headers = { authorization: `Basic ${btoa(`${user}:${password}`)}`, depth: '1' };
  const { statusCode, body } = await request(url + path, { method: 'PROPFIND', headers, reset: true });
  if (statusCode !== 207) throw failed(`Listing ${url}${path} gave ${statusCode}: ${(await body.text()).trim()}`);
  const names: string[] = [];
  for await (const batch of readListing(body, pathFromUrl(path))) {
    for (const { name, response } of batch) if (name) names.push(response.href.endsWith('/') ? `${name}/` : name);
  }
  return names.sort();
}

async function shareAndList(alice: DemoSite, bob: DemoSite, say: Say): Promise<{ path: string; listing: string[] }> {
  await alice.client.call('POST', '/shares', { path: '/Expedition', shareWith: bob.address, write: true });
  say(`2. Alice shared her folder "Expedition" with ${bob.address}. Her sidecar discovered his, and sent the share.`);

  const [offer] = await bob.client.call<ReceivedShareJson[]>('GET', '/inbox');
  if (!offer?.signed) throw failed("The share did not reach Bob's inbox with a valid signature.");
  const { path } = await bob.client.call<ReceivedShareJson>('POST', at`/inbox/${offer.id}/accept`);
  say("3. Bob's sidecar verified the signature, and Bob accepted the share.");

  const listing = await listAs(bob, path);
  const exchanged = (line: string): boolean => line.includes('POST /ocm/token') && JSON.parse(line).status === 200;
  if (!readFileSync(alice.logFile, 'utf8').split('\n').some(exchanged)) throw failed('The code flow was not used.');
  say([
    "4. Bob listed it over WebDAV. His sidecar exchanged the share's code for a short-lived token, and with that",
    "   read the folder from Alice's store:",
    '',
    ...listing.map((name) => `     ${name}`),
    '',
  ]);
  return { path, listing };
}

/** Returns the command that started this program, for the examples that the demo prints. */
function ownCommand(): string {
  const script = process.argv[1] ?? '';
  if (basename(script) === 'ocm-sidecar' && !script.includes('node_modules')) return 'ocm-sidecar';
  return `node ${shellWord(script.replace(`${process.cwd()}/`, ''))}`;
}

function whatToTry(alice: DemoSite, bob: DemoSite, path: string): string[] {
  const about = (site: DemoSite): string[] => {
    const login = `${site.user} / ${site.password}`;
    const lines = facts({ Pages: `${site.url}/ocm/ui/`, Login: login, Address: site.address, Log: site.logFile });
    return lines.map((line) => `  ${line}`);
  };
  return [
    ...["Alice's site", ...about(alice), '', "Bob's site", ...about(bob), ''],
    'Open the pages in a browser, or try these in another terminal:',
    '',
    `  curl -u ${bob.user}:${bob.password} ${bob.url}${path.replace(/\/$/, '')}/hello.txt`,
    `  ${ownCommand()} share list -c ${shellWord(alice.configFile)}`,
    `  ${ownCommand()} share create Results ${alice.address} --user bob -c ${shellWord(bob.configFile)}`,
    '',
    'Ctrl-C stops both sites and deletes their files.',
  ];
}

async function demo(options: CommonOptions & { once?: boolean }): Promise<void> {
  const say: Say = (lines) => options.json || print(lines);
  const stopSignal = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve);
  });
  const folder = mkdtempSync(join(tmpdir(), 'ocm-sidecar-demo-'));
  const sites: DemoSite[] = [];
  try {
    sites.push(await startDemoSite(folder, 'Alice', ALICES_FILES));
    sites.push(await startDemoSite(folder, 'Bob', BOBS_FILES));
    const [alice, bob] = sites as [DemoSite, DemoSite];
    say([
      '1. Started two sidecars, each in front of its own WebDAV store:',
      `   Alice's at ${alice.url}/ocm/ui/ and Bob's at ${bob.url}/ocm/ui/`,
    ]);

    const { path, listing } = await shareAndList(alice, bob, say);
    if (options.json) {
      const shown = sites.map(({ client: _client, app: _app, ...site }) => ({ ...site, pages: `${site.url}/ocm/ui/` }));
      printJson({ sites: shown, path, listing });
    }
    if (options.once) return say('Done. Without --once, both sites stay up for you to try.');
    say(whatToTry(alice, bob, path));
    await stopSignal;
  } finally {
    await Promise.all(sites.map(({ app }) => app.stop({ drainSeconds: 0 })));
    rmSync(folder, { recursive: true, force: true });
  }
}

export function define(command: Command): void {
  command.option('--once', 'exit after the listing').action(demo);
}
