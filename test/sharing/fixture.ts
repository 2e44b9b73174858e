import { randomUUID } from 'node:crypto';
import { expect, vi } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { startSidecar } from '../support/sidecar.ts';
import { merged, writeFiles } from '../support/site.ts';

export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 15 });

/** Stops the clock `ms` ahead. `vi.useRealTimers()` undoes it. */
export function passTime(ms: number) {
  const then = Date.now() + ms;
  vi.useFakeTimers({ toFake: ['Date'] });
  vi.setSystemTime(then);
}

/** A sidecar with alice, bob and carol, of whom the last two are in the group `lab`. */
export async function startSite(config = {}) {
  const users = { bob: { name: 'Bob B.', groups: ['lab'] }, carol: { groups: ['lab'] } };
  const site = await startSidecar({ users: ['alice', 'bob', 'carol'], config: merged({ users }, config) });
  const extras = {
    /** Shares a new folder of alice's, unless `path` is given. */
    share(shareWith: string, { path = '', ...options } = {}) {
      const folder = `/${randomUUID()}`;
      if (!path) writeFiles(site.files, { [`alice${folder}/a.txt`]: 'hello' });
      return site.app.sharing.sent.create({ user: 'alice', path: pathFromText(path || folder), shareWith, ...options });
    },
    sent: (id: string) => site.app.sharing.sent.get(id, undefined),
    revoke: (id: string) => site.app.sharing.sent.revoke(id, undefined),
    update: (id: string, changes) => site.app.sharing.sent.update(id, changes, undefined),
    identity: (user = 'bob') => site.app.users.identity(user),
    /** The user's received shares of this name. */
    async inbox(name?: string, user = 'bob') {
      const shares = await site.app.sharing.inbox.list(await extras.identity(user));
      return shares.filter((share) => name === undefined || share.name === name);
    },
    states: async (name: string, user = 'bob') => (await extras.inbox(name, user)).map((share) => share.state),
    async answer(verb: 'accept' | 'decline', name: string, user = 'bob') {
      const [{ id }] = await extras.inbox(name, user);
      return site.app.sharing.inbox[verb](await extras.identity(user), id);
    },
    waiting: (peer?: { host: string }) => site.app.sharing.outbox.list({ peer: peer?.host }),
    retry: (peer?: { host: string }) => site.app.sharing.outbox.retry({ peer: peer?.host }),
    drained: (peer?: { host: string }) => eventually(async () => expect(await extras.waiting(peer)).toEqual([])),
    sync: (peer: { host: string }) => site.app.sharing.journal.sync(peer.host),
    audited: (event: string) => site.logs.filter((line) => line.event === event),
    /** The status of a PROPFIND on the root of the share that the credential opens. */
    async probe(authorization: string) {
      const response = await fetch(`${site.url}/ocm/dav/`, {
        method: 'PROPFIND',
        headers: { authorization, depth: '0' },
      });
      await response.arrayBuffer();
      return response.status;
    },
  };
  return Object.assign(site, extras);
}

export function secretIn(message) {
  return (message.protocol.webdav ?? message.protocol.webapp ?? message.protocol.options).sharedSecret;
}

/** A fake peer, with the calls that it makes to `site`. */
export async function startPeerOf(site, options = {}) {
  const peer = await startFakePeer(options);
  const extras = {
    bob: `bob@${peer.host}`,
    /** The share as it reached this peer. */
    got: (id: string) => peer.received('/shares').findLast(({ json }) => json.providerId === id)?.json,
    told: (type?: string) =>
      peer
        .received('/notifications')
        .map(({ json }) => json)
        .filter((json) => !type || json.notificationType === type),
    /** A share for bob with a name of its own, not yet sent. */
    draft: (changes = {}) => peer.share(`bob@${site.host}`, { name: randomUUID(), ...changes }),
    send: (share, sending = {}) => peer.post(`${site.url}/ocm/shares`, share, sending),
    async offer(changes = {}, sending = {}) {
      const share = extras.draft(changes);
      const reply = await extras.send(share, sending);
      expect(reply.status, reply.text).toBeLessThan(300);
      return share;
    },
    notify: (message, sending = {}) => peer.post(`${site.url}/ocm/notifications`, message, sending),
    exchange(code: string, fields = {}, sending = {}) {
      const all = Object.entries({ grant_type: 'authorization_code', client_id: peer.host, code, ...fields });
      return peer.post(
        `${site.url}/ocm/token`,
        new URLSearchParams(all.filter(([, value]) => value !== undefined)),
        sending,
      );
    },
    bearer: async (id: string) => `Bearer ${(await extras.exchange(secretIn(extras.got(id)))).json.access_token}`,
    async readJournal(type: string, since = 0) {
      const reply = await peer.get(`${site.url}/ocm/journal?since=${since}&messageType=${type}`);
      expect(reply.status, reply.text).toBe(200);
      return reply.json.entries;
    },
  };
  return Object.assign(peer, extras);
}

/** A fake peer that serves `peer.journal`, at most `peer.pageSize` entries a reply. */
export async function startJournalingPeer(site) {
  const peer = Object.assign(await startPeerOf(site), {
    journal: { share: [], notification: [], 'invite-accepted': [] },
    pageSize: 1000,
    serveJournal({ url }) {
      const query = new URL(url, peer.url).searchParams;
      const above = peer.journal[query.get('messageType')].filter(
        ({ journalId }) => journalId > Number(query.get('since')),
      );
      return { json: { entries: above.slice(0, peer.pageSize) } };
    },
    /** Writes a message into the journal. Returns the options that send it with its number. */
    record(type: string, message, journalId = (peer.journal[type].at(-1)?.journalId ?? 0) + 1) {
      peer.journal[type].push({ journalId, message });
      return numbered(journalId);
    },
  });
  peer.discovery.capabilities.push('journaling');
  peer.on('GET /ocm/journal', peer.serveJournal);
  return peer;
}

export const numbered = (journalId) => ({ headers: { 'ocm-journal-id': String(journalId) } });

/** A notification about a share, in the draft's shape. */
export function about(notificationType: string, providerId: string, { sharedSecret = undefined, ...file } = {}) {
  return { notificationType, resourceType: 'folder', notification: { sharedSecret, file: { providerId, ...file } } };
}

/** Makes `user` a contact of `ann` at a fake peer. */
export async function befriend(site, peer, user = 'bob') {
  await site.app.sharing.contacts.invites.accept(user, `${randomUUID()}@${peer.host}`);
}

/** Every sealed value in the tables of sharing, opened. */
export async function openedSecrets(site) {
  const { db, masterKey } = site.app;
  const sealed = [];
  for (const [table, column] of [
    ['sentShares', 'secret'],
    ['receivedShares', 'offer'],
    ['messages', 'body'],
  ]) {
    sealed.push(...(await db.sql.selectFrom(table).select(column).execute()).map((row) => row[column]));
  }
  return sealed
    .filter(Boolean)
    .map((text) => masterKey.open(text))
    .join('\n');
}

/** Puts `site` in a federation named `mesh`, whose directory lists these servers. */
export async function joinFederation(site, servers) {
  const directory = await startFakePeer();
  directory.on('GET /list', { json: { federation: 'The Mesh', servers: servers.map(({ url }) => ({ url })) } });
  site.reload({ peers: { federations: [{ name: 'mesh', url: `${directory.url}/list`, unsigned: true }] } });
  await eventually(() => expect(site.app.peers.federations()).toHaveLength(1));
}
