import { beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { MAX_OPEN_INVITES } from '../../src/sharing/contacts/invites.ts';
import { endAllSignIns } from '../../src/users/restore.ts';
import { MAX_WRONG_SECRETS } from '../../src/users/throttle.ts';
import { dump } from '../support/dump.ts';
import { startFakePeer } from '../support/fake-peer.ts';
import { startSidecar } from '../support/sidecar.ts';
import { passTime, refusal } from './fixture.ts';

const USERS = Array.from({ length: 40 }, (_, index) => `user${index}`);
let sidecar = null;
let contacts = null;
let user = '';
beforeAll(async () => {
  sidecar = await startSidecar({ users: USERS, config: { trustedProxies: ['127.0.0.1'] } });
  contacts = sidecar.app.sharing.contacts;
});
beforeEach(() => {
  user = USERS.pop();
});

async function newToken() {
  return new URL((await contacts.invites.create(user)).link).searchParams.get('token');
}

function accepts(peer, token, party = {}, options = {}) {
  const body = { recipientProvider: peer.host, token, userID: 'bob', email: 'bob@example.org', name: 'Bob', ...party };
  return peer.post(`${sidecar.url}/ocm/invite-accepted`, body, options);
}

describe('an invite of ours', () => {
  test('is the canonical string and a link, is kept as a hash, and makes a contact byte for byte', async () => {
    const peer = await startFakePeer();
    const { invite, link } = await contacts.invites.create(user, { label: 'for Bob' });
    const [, token] = new RegExp(`^${sidecar.url}/ocm/ui/wayf\\?token=([A-Za-z0-9]{32})$`).exec(link);
    expect(invite).toBe(Buffer.from(`${token}@${sidecar.host}`).toString('base64url'));

    const userID = 'u1@https://idp.example.org:10200';
    const reply = await accepts(peer, token, { userID, name: 'Bob\u001b\u202E\nB' });
    expect([reply.status, reply.json]).toEqual([200, { userID: user, name: user, email: `${user}@${sidecar.host}` }]);
    const address = `${userID}@${peer.host}`;
    expect(await contacts.list(user)).toMatchObject([{ address, name: 'Bob B', email: 'bob@example.org' }]);
    expect(await contacts.invites.list(user)).toMatchObject([
      { state: 'accepted', acceptedBy: address, label: 'for Bob' },
    ]);
    expect(JSON.stringify([await dump(sidecar.app.settings.current), sidecar.logs])).not.toContain(token);
  });

  test('works once under a race, and names the inviter again only to the winner', async () => {
    const [peer, token] = [await startFakePeer(), await newToken()];
    const replies = await Promise.all(
      Array.from({ length: 12 }, (_, i) => accepts(peer, token, { userID: `bob${i}` })),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, ...Array(11).fill(409)]);
    expect(replies.filter(({ text }) => text.includes(user))).toHaveLength(1);
    const winner = `bob${replies.findIndex(({ status }) => status === 200)}`;
    expect(await contacts.addresses(user)).toEqual([`${winner}@${peer.host}`]);
    expect(await accepts(peer, token, { userID: winner })).toMatchObject({ status: 409, json: { userID: user } });

    await contacts.remove(user, 'Bob');
    expect((await accepts(peer, token, { userID: winner })).json.userID).toBeUndefined();
    expect(await contacts.list(user)).toEqual([]);
  });

  test('is not used up by a forgery in the name of a peer that signs', async () => {
    const [peer, token] = [await startFakePeer(), await newToken()];
    expect((await accepts(peer, token, {}, { scheme: 'none' })).status).toBe(401);
    expect((await accepts(peer, token)).status).toBe(200);
  });

  test('cannot rename a contact', async () => {
    const peer = await startFakePeer({ product: 'ocis' });
    await accepts(peer, await newToken());
    expect((await accepts(peer, await newToken(), { name: 'Mallory' })).status).toBe(200);
    expect(await contacts.list(user)).toMatchObject([{ name: 'Bob' }]);
  });

  test('is refused once revoked, expired, or restored from a backup', async () => {
    const peer = await startFakePeer({ product: 'ocis' });
    const revoked = await newToken();
    const [{ id }] = await contacts.invites.list(user);
    expect((await refusal(contacts.invites.revoke('user0', id))).status).toBe(404);
    await contacts.invites.revoke(user, id);
    const restored = await newToken();
    await endAllSignIns(sidecar.app);
    for (const token of [revoked, restored]) {
      expect(await accepts(peer, token)).toMatchObject({ status: 400, text: expect.stringContaining('unknown') });
    }
    passTime(-7 * 86_400);
    const expired = await newToken();
    vi.useRealTimers();
    expect(await accepts(peer, expired)).toMatchObject({ status: 400, text: expect.stringContaining('expired') });
    expect([await contacts.invites.list(user), await contacts.list(user)]).toMatchObject([[{ state: 'expired' }], []]);
  });

  test('cannot be guessed, and a valid one passes all the same', async () => {
    const peer = await startFakePeer({ product: 'ocis' });
    const options = { headers: { 'x-forwarded-for': '192.0.2.7' } };
    for (let i = 0; i < MAX_WRONG_SECRETS; i++) expect((await accepts(peer, `t${i}`, {}, options)).status).toBe(400);
    const { status, headers } = await accepts(peer, 'another', {}, options);
    expect([status, Number(headers.get('retry-after')) > 0]).toEqual([429, true]);
    expect((await accepts(peer, await newToken(), {}, options)).status).toBe(200);
  });

  test('is one of a limited number', async () => {
    for (let i = 0; i < MAX_OPEN_INVITES; i++) await newToken();
    expect((await refusal(newToken())).code).toBe('too_many_invites');
  });
});

describe("a peer's invite", () => {
  test('is accepted in each form, with a signed and numbered message', async () => {
    const peer = await startFakePeer();
    const forms = [
      (token) => Buffer.from(`${token}@${peer.host}`).toString('base64url'),
      (token) => Buffer.from(`${token}@${peer.host}`).toString('base64').replace(/.{8}/g, '$&\r\n '),
      (token) => ` ${token}@${peer.host}\n`,
      (token) => `${peer.url}/wayf?token=${token}`,
    ];
    for (const [index, form] of forms.entries()) {
      const accepted = await contacts.invites.accept(user, form(`token${index}`));
      expect(accepted).toMatchObject({ state: 'accepted', contact: { address: `ann@${peer.host}`, name: 'Ann' } });
      const request = peer.received('/invite-accepted').at(-1);
      expect(request.json).toMatchObject({ token: `token${index}`, recipientProvider: sidecar.host, userID: user });
      expect([await peer.signedBy(request, sidecar.url), request.headers['ocm-journal-id']]).toEqual([
        true,
        `${index + 1}`,
      ]);
    }
    expect((await refusal(contacts.invites.accept(user, forms[0]('token3')))).code).toBe('invite_used');
  });

  test.each([
    [{ status: 400, json: { message: 'token expired' } }, 'invite_refused', /token expired/],
    [{ status: 404 }, 'invite_refused', /does not accept/],
    [{ status: 409, json: {} }, 'invite_used', /used already/],
    [{ status: 403 }, 'server_not_trusted', /does not trust/],
    [{ status: 501 }, 'peer_refused', /could not take/],
    [{ status: 200, body: '<html>' }, 'peer_bad_reply', /whose it was/],
  ])('answered with %j fails with a message of its own', async (answer, code, message) => {
    const peer = await startFakePeer();
    peer.on('POST /ocm/invite-accepted', answer);
    const error = await refusal(contacts.invites.accept(user, `Token4711@${peer.host}`));
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
    expect(await contacts.list(user)).toEqual([]);
  });

  test('is not sent to ourselves, to a server without invites, or to one that was never there', async () => {
    const [old, absent] = [await startFakePeer({ product: 'nextcloud-27' }), await startFakePeer()];
    await absent.stop();
    const errors = await Promise.all(
      [sidecar, old, absent].map(({ host }) => refusal(contacts.invites.accept(user, `Token4711@${host}`))),
    );
    expect(errors.map(({ code }) => code)).toEqual(['own_invite', 'invites_unsupported', 'peer_unreachable']);
    expect(await sidecar.app.sharing.outbox.list({ user })).toEqual([]);
  });

  test('right after a removal follows that notification, and is not left queued', async () => {
    const peer = await startFakePeer();
    peer.on('POST /ocm/invite-accepted', { status: 200, json: { userID: 'bob', email: '', name: '' } });
    await contacts.invites.accept(user, `Token4711@${peer.host}`);
    await contacts.remove(user, `bob@${peer.host}`);
    expect(await contacts.invites.accept(user, `Token4712@${peer.host}`)).toMatchObject({ state: 'accepted' });
    expect(peer.received('/notifications')).toHaveLength(1);
  });

  test('whose reply is lost still ends in a contact', async () => {
    const peer = await startFakePeer({ product: 'opencloudmesh-go' });
    peer.on('POST /ocm/invite-accepted', (_request, response) => response.destroy());
    expect(await contacts.invites.accept(user, `Token4711@${peer.host}`)).toMatchObject({
      state: 'queued',
      host: peer.host,
    });
    peer.on('POST /ocm/invite-accepted', { status: 409, json: { userID: 'YWxhbg==', email: '', name: '' } });
    await sidecar.app.sharing.outbox.retry({ user });
    expect(await contacts.addresses(user)).toEqual([`YWxhbg==@${peer.host}`]);
  });
});

describe('contacts', () => {
  test('are found by name or e-mail, unless that is ambiguous', async () => {
    const peer = await startFakePeer();
    await accepts(peer, await newToken(), { userID: 'YWxhbg==', name: 'Alan Example', email: 'alan@example.org' });
    for (const userID of ['b1', 'b2']) await accepts(peer, await newToken(), { userID, email: '' });
    for (const text of [' alan example', 'Alan@Example.org']) {
      expect(await contacts.resolve(user, text)).toBe(`YWxhbg==@${peer.host}`);
    }
    const { code, message } = await refusal(contacts.resolve(user, 'Bob'));
    expect([code, message.match(/b\d@/g).sort()]).toEqual(['ambiguous_contact', ['b1@', 'b2@']]);
    for (const text of ['Alan', '']) expect((await refusal(contacts.resolve(user, text))).code).toBe('no_such_contact');
    expect((await refusal(contacts.resolve('user0', 'Alan Example'))).code).toBe('no_such_contact');
  });

  test("cannot catch another's shares by taking their address as a name or an e-mail", async () => {
    const [honest, other] = [await startFakePeer(), await startFakePeer()];
    const [ann, carol, dave] = ['ann', 'carol', 'dave'].map((name) => `${name}@${honest.host}`);
    await accepts(honest, await newToken(), { userID: 'ann' });
    await accepts(other, await newToken(), { userID: 'm1', name: carol, email: ann });
    await accepts(other, await newToken(), { userID: 'm2', email: dave });
    for (const address of [ann, carol, `${dave}/`]) expect(await contacts.resolve(user, address)).toBe(address);
    expect((await refusal(contacts.resolve(user, dave))).code).toBe('ambiguous_contact');
  });

  test('nor by taking one at a server that we have never met, at their own, or with the final slash', async () => {
    const [unmet, own] = [await startFakePeer(), await startFakePeer()];
    const [erin, colleague, slashed] = [`erin@${unmet.host}`, `colleague@${own.host}`, `fay@${unmet.host}/`];
    for (const [index, email] of [erin, colleague, slashed].entries()) {
      await accepts(own, await newToken(), { userID: `m${index}`, email });
    }
    for (const text of [erin, colleague]) {
      expect((await refusal(contacts.resolve(user, text))).code, text).toBe('ambiguous_contact');
    }
    expect(await contacts.resolve(user, slashed)).toBe(slashed);
  });

  test('are found by an e-mail whose domain serves no OCM, and by their address in another case', async () => {
    const [peer, website] = [await startFakePeer(), await startFakePeer()];
    for (const path of ['/.well-known/ocm', '/ocm-provider', '/ocm-provider/'])
      website.on(`GET ${path}`, { status: 404 });
    await accepts(peer, await newToken(), { userID: 'g1', email: `gus@${website.host}` });
    await accepts(peer, await newToken(), { userID: 'hal', email: `hal@${peer.host}` });
    expect(await contacts.resolve(user, `gus@${website.host}`)).toBe(`g1@${peer.host}`);
    expect(await contacts.resolve(user, `Hal@${peer.host}`)).toBe(`hal@${peer.host}`);
  });

  test('go at once while their server is down, and it is told later', async () => {
    const peer = await startFakePeer();
    await accepts(peer, await newToken());
    await peer.stop();
    await contacts.remove(user, 'bob@example.org');
    expect(await contacts.list(user)).toEqual([]);
    expect((await refusal(contacts.remove(user, 'bob@example.org'))).status).toBe(404);
    await peer.start();
    await sidecar.app.sharing.outbox.retry({ user });
    await vi.waitFor(() => expect(peer.received('/notifications')).toHaveLength(1), 10_000);
    expect(peer.received('/notifications')[0].json).toMatchObject({
      notificationType: 'CONTACT_REMOVED',
      notification: { user: { userId: `${user}@${sidecar.host}`, targetUserId: `bob@${peer.host}` } },
    });
  });

  test('are orphans only if a journaled acceptance made them, before the replay, and it is gone', async () => {
    const peer = await startFakePeer();
    const tokens = {};
    for (const userId of ['listed', 'gone', 'unnumbered', 'ann']) {
      tokens[userId] = await newToken();
      const acceptance = { token: tokens[userId], userId, recipientProvider: { host: peer.host } };
      await contacts.invited(acceptance, { journaled: userId !== 'unnumbered' });
    }
    await contacts.invites.accept(user, `Token4711@${peer.host}`);
    expect(await contacts.removeOrphans(peer.host, [], Date.now() - 60_000)).toBe(0);
    expect(await contacts.removeOrphans(peer.host, [tokens.listed], Date.now() + 1)).toBe(1);
    expect((await contacts.list(user)).map(({ userId }) => userId).sort()).toEqual(['ann', 'listed', 'unnumbered']);
  });

  test('go with their user, whose open invites die too', async () => {
    const [peer, open] = [await startFakePeer(), await newToken()];
    await accepts(peer, await newToken());
    await sidecar.app.sharing.removeUser(user);
    expect([await contacts.list(user), (await accepts(peer, open)).status]).toEqual([[], 400]);
    await vi.waitFor(
      () => expect(peer.received('/notifications')[0]?.json.notificationType).toBe('USER_REMOVED'),
      10_000,
    );
  });
});
