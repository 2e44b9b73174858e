import assert from 'node:assert/strict';
import { signedIn } from '../../test/support/page-client.ts';
import { freePort } from '../../test/support/ports.ts';
import { basic } from '../../test/support/site.ts';
import { fillDatabase, sentCopy, unique } from '../copy-shares.ts';
import { checkOnce, compare, SMALL_GET } from '../load.ts';
import { openShare, SMALL_FILE, startBenchStore, startSidecarBefore } from '../rig.ts';
import { atLeast, atMost, type Row, type Scenario } from '../scenario.ts';
import { figure, interleave, median, milliseconds, ratioOf, spread } from '../stats.ts';

/** Every user has this many sent shares and as many received ones, so each page shows the same on both sidecars. */
const PER_USER = 50;
const DAY_MS = 86_400_000;
/** It has no target, since only the large site can fill it. The API's list runs the same query, for 50 rows on both. */
const ALL_SHARES_PAGE = "the Server page's shares, 200 rows against 50";

/** Alice's rows are the originals. One sent share in a hundred expires within a year. */
function addUsers(sidecar, users: number) {
  const count = users * PER_USER - 1;
  const user = `iif(i < ${PER_USER}, 'alice', 'user' || (i / ${PER_USER}))`;
  const folder = "'folder-' || i";
  const entry = { shareId: unique('shareId'), user, folder, folderKey: folder };
  fillDatabase(sidecar, (copy, db) => {
    db.exec(`delete from messages where type != 'share'; delete from receivedRoots`);
    copy('accounts', users - 1, { user: "'user' || i", folded: "'user' || i" });
    const expiresAt = `iif(i % 100 = 99, createdAt + (1 + i / 100 % 365) * ${DAY_MS}, null)`;
    copy('sentShares', count, { ...sentCopy(user), expiresAt });
    const ids = Object.fromEntries(['id', 'lane', 'shareId'].map((column) => [column, unique(column)]));
    // No peer asks for these sealed texts, and whole ones would double the size of the file.
    copy('messages', count, { ...ids, user, journalId: 'journalId + i', body: "''" });
    copy('receivedShares', count, {
      ...Object.fromEntries(['id', 'fingerprint', 'providerId'].map((column) => [column, unique(column)])),
      recipient: user,
      offer: `iif(i < ${PER_USER}, offer, '')`,
    });
    copy('inboxEntries', count, entry);
    copy('receivedNames', count, entry);
    db.exec(`update channels set lastJournalId = lastJournalId + ${count};
      insert into receivedRoots (shareId, failures, nextTryAt) select id, 0, ${Date.now() + DAY_MS} from receivedShares`);
  });
}

async function startSite(store, users: number) {
  const metrics = `127.0.0.1:${await freePort()}`;
  const sidecar = await startSidecarBefore(store, { admins: ['alice'], metrics: { listen: metrics } });
  const { endpoint, peer } = await openShare(sidecar);
  await peer.post(`${sidecar.url}/ocm/shares`, peer.share(`alice@${sidecar.host}`));
  const [{ id }] = await sidecar.json('inbox', 'list', '--user', 'alice');
  await sidecar.json('inbox', 'accept', id, '--user', 'alice');
  const client = await signedIn(sidecar, 'alice');
  await sidecar.stop();
  addUsers(sidecar, users);
  await sidecar.start();

  async function send(url: string, init = {}) {
    const reply = await fetch(url, init);
    const text = await reply.text();
    assert.ok(reply.ok, `${url} gave ${reply.status}: ${text.slice(0, 200)}`);
    return text;
  }
  const page = (path: string) => async () => assert.equal((await client.send(path)).status, 200, path);
  const list = (path: string, length: number) => async () => {
    const text = await send(`${sidecar.url}/ocm/api/v1/${path}`, { headers: { authorization: basic('alice') } });
    assert.equal(JSON.parse(text).length, length, path);
  };
  const requests = {
    'a 4 KiB PUT': () => send(`${endpoint.url}new.bin`, { method: 'PUT', headers: endpoint.headers, body: SMALL_FILE }),
    'the Files page': page('files'),
    'the page of sent shares': page('sent'),
    'the inbox page': page('inbox'),
    'the Server page': page('admin'),
    [ALL_SHARES_PAGE]: page('admin/shares'),
    "the API's sent shares": list(`shares?live=true&limit=${PER_USER}`, PER_USER),
    "the API's held shares": list('shares?held=true', 0),
    "the API's inbox": list('inbox?user=alice', PER_USER),
    'the metrics': () => send(`http://${metrics}/metrics`),
  };
  async function restart() {
    await sidecar.stop();
    return milliseconds(() => sidecar.start().then(() => checkOnce(endpoint, SMALL_GET)));
  }
  return { endpoint, requests, restart };
}

export const manyShares: Scenario = async (options) => {
  const store = await startBenchStore();
  const users = options.quick ? 1000 : 10_000;
  const [few, many] = ['100 shares', `${figure(users)} users and ${figure(2 * users * PER_USER)} shares`];
  const sites = { [few]: await startSite(store, 1), [many]: await startSite(store, users) };
  const ofEach = (pick) => Object.fromEntries(Object.entries(sites).map(([name, site]) => [name, pick(site)]));

  const { samples, figures } = await compare(
    ofEach(({ endpoint }) => endpoint),
    SMALL_GET,
    options,
  );
  const rate = atLeast(ratioOf(samples[many], samples[few], 'rate'), 0.9, `the rate with ${few}`);
  const rows: Row[] = [{ work: `4 KiB GET with ${many}`, figures, checks: [rate] }];

  const timed = { figures: [], checks: [] };
  for (const name of Object.keys(sites[few].requests)) {
    const contenders = ofEach((site) => () => milliseconds(site.requests[name]));
    const times = await interleave<number>(options.quick ? 40 : 150, contenders);
    timed.figures.push(`${name}: ${figure(median(times[many]))} ms, against ${figure(median(times[few]))} ms`);
    if (name !== ALL_SHARES_PAGE)
      timed.checks.push(atMost(median(times[many]) / median(times[few]), 1.1, `the time for ${name}`));
  }
  rows.push({ work: `One request at a time with ${many}, against ${few}`, ...timed });

  const starts = await interleave<number>(
    options.quick ? 2 : 7,
    ofEach(({ restart }) => restart),
  );
  rows.push({
    work: `From start to the first file served, with ${many}`,
    figures: Object.entries(starts).map(([name, times]) => `${name}: ${spread(times, 'ms')}`),
    checks: [atMost(median(starts[many]) / median(starts[few]), 1.1, `the time with ${few}`)],
  });
  return rows;
};
