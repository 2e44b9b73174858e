import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SaxesParser } from 'saxes';
import { scratchFolder } from '../../test/support/cleanup.ts';
import { curl } from '../curl.ts';
import { compare, headerFlags, type Load } from '../load.ts';
import { type Endpoint, FOLDER, openShare, startBenchStore, startSidecarBefore, writeDocuments } from '../rig.ts';
import { startRivals } from '../rivals.ts';
import { atLeast, atMost, type Scenario, under } from '../scenario.ts';
import { figure, interleave, median, ratioOf, spread } from '../stats.ts';
import { peakMiB } from '../usage.ts';

/** As Nextcloud 33 sends it. */
const NEXTCLOUD_BODY = `<?xml version="1.0" encoding="UTF-8"?>
<d:propfind xmlns:d="DAV:">
  <d:prop xmlns:x="http://owncloud.org/ns" xmlns:x1="http://open-collaboration-services.org/ns">
    <d:getlastmodified/>
    <d:getcontentlength/>
    <d:getcontenttype/>
    <x:permissions xmlns:x="http://owncloud.org/ns"/>
    <x1:share-permissions xmlns:x="http://open-collaboration-services.org/ns"/>
    <d:resourcetype/>
    <d:getetag/>
    <d:quota-available-bytes/>
  </d:prop>
</d:propfind>
`;

/** A reply is right if it is well-formed and has every entry. One from the sidecar must also be rewritten in full. */
export function propfind(path: string, depth: number, entries: number, connections: number): Load {
  function check(status: number, body: Buffer, endpoint: Endpoint) {
    const xml = body.toString();
    assert.equal(status, 207, xml.slice(0, 200));
    const counts = {};
    const parser = new SaxesParser({ xmlns: true });
    parser.on('opentag', ({ local }) => {
      counts[local] = (counts[local] ?? 0) + 1;
    });
    parser.write(xml).close();
    assert.equal(counts.response, entries);
    if (!endpoint.url.includes('/ocm/dav/')) return;
    assert.deepEqual([counts.getetag, counts.permissions, xml.includes(FOLDER)], [entries, entries, false]);
  }
  const headers = { depth: String(depth), 'content-type': 'application/xml' };
  return { method: 'PROPFIND', path, headers, body: NEXTCLOUD_BODY, connections, check };
}

export const poll: Scenario = async (options) => {
  const store = await startBenchStore();
  const rivals = await startRivals(store, FOLDER, ['http-proxy', 'direct']);
  const { endpoint } = await openShare(await startSidecarBefore(store));
  const { samples, figures } = await compare({ sidecar: endpoint, ...rivals }, propfind('', 0, 1, 32), options);
  const checks = [atLeast(ratioOf(samples.sidecar, samples['http-proxy'], 'rate'), 0.7, 'http-proxy')];
  return [{ work: "PROPFIND Depth 0 on a share's root, 32 connections", figures, checks }];
};

export const listing: Scenario = async (options) => {
  const store = await startBenchStore();
  writeDocuments(join(store.directory, FOLDER, 'many'), 1000);
  const rivals = await startRivals(store, FOLDER, ['http-proxy', 'direct']);
  const { endpoint } = await openShare(await startSidecarBefore(store));
  const { samples, figures } = await compare({ sidecar: endpoint, ...rivals }, propfind('many/', 1, 1001, 4), options);
  const checks = [atLeast(ratioOf(samples.sidecar, samples.direct, 'rate'), 0.65, 'direct')];
  return [{ work: 'PROPFIND Depth 1 on 1,000 entries, 4 connections', figures, checks }];
};

export const largeListings: Scenario = async ({ quick }) => {
  const sizes = quick ? [2000, 20_000] : [10_000, 100_000];
  const store = await startBenchStore();
  for (const size of sizes) writeDocuments(join(store.directory, FOLDER, String(size)), size);
  const { direct } = await startRivals(store, FOLDER, ['direct']);
  const { endpoint } = await openShare(await startSidecarBefore(store));
  const saved = join(scratchFolder(), 'listing.xml');

  const contenders = {};
  for (const [name, each] of Object.entries({ sidecar: endpoint, direct })) {
    for (const size of sizes) {
      const { path, headers, body, check } = propfind(`${size}/`, 1, size + 1, 1);
      const flags = ['-X', 'PROPFIND', ...headerFlags(headers), '--data-binary', body];
      const first = await curl(each, path, [...flags, '-o', saved]);
      check(first.status, readFileSync(saved), each);
      contenders[`${name}, ${figure(size)}`] = async () => {
        const result = await curl(each, path, flags);
        assert.deepEqual([result.status, result.bytes], [207, first.bytes]);
        return { ms: result.seconds * 1000, firstByteMs: result.firstByteSeconds * 1000, cpu: result.cpuSeconds };
      };
    }
  }
  const samples = await interleave<{ ms: number; firstByteMs: number; cpu: number }>(quick ? 2 : 3, contenders);
  const of = (name: string, field: string) => samples[name].map((sample) => sample[field]);
  const [small, large] = sizes.map((size) => `sidecar, ${figure(size)}`);
  const figures = Object.keys(samples).map((name) => {
    const rest = `first byte ${figure(median(of(name, 'firstByteMs')))} ms, ${figure(median(of(name, 'cpu')))} s CPU`;
    return `${name}: ${spread(of(name, 'ms'), 'ms')}, ${rest}`;
  });
  // nginx reads the whole folder before it answers, so streaming shows in how soon our first byte follows its own.
  const storeWait = median(of(`direct, ${figure(sizes[1])}`, 'firstByteMs'));
  const held = (median(of(large, 'firstByteMs')) - storeWait) / (median(of(large, 'ms')) - storeWait);
  const checks = [
    atMost(ratioOf(samples[large], samples[small], 'ms'), 12.5, 'the time, for 10 × the entries'),
    atMost(Math.max(0, held), 0.5, "the added time, from the store's first byte to ours"),
    under(peakMiB(endpoint.pid), 200, 'MiB'),
  ];
  return [{ work: `PROPFIND Depth 1 on ${sizes.map(figure).join(' and ')} entries`, figures, checks }];
};
