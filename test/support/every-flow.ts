import { once } from 'node:events';
import { promisify } from 'node:util';
import { TOTP } from 'otpauth';
import ssh2 from 'ssh2';
import { saveQuirks } from '../../src/db/store/quirks.ts';
import { generateHostKey } from '../../src/sftp/host-key.ts';
import { UserLogins } from '../../src/store/user-logins.ts';
import { raiseAlert } from '../../src/users/alerts.ts';
import { must } from '../http/api/client.ts';
import { startFakePeer } from './fake-peer.ts';
import { startOidcProvider } from './oidc-provider.ts';
import { pageClient, signedIn } from './page-client.ts';
import { freePort } from './ports.ts';
import { basic, passwordOf, startSidecar } from './sidecar.ts';
import { startSmtp } from './smtp.ts';

export const FILES = {
  'alice/plans/a.txt': 'plan a',
  'alice/plans/deep/b.txt': 'plan b',
  'alice/old.txt': 'old',
  'alice/copied/taken.txt': 'mine',
  'bob/notes/n.txt': 'note',
  'bob/notes/taken.txt': 'his',
};

async function expecting(status: number, pending: Promise<{ status: number }>) {
  const reply = await pending;
  if (reply.status !== status) throw new Error(`expected ${status}, got ${reply.status}`);
  return reply;
}

async function until(check: () => unknown) {
  for (let tries = 0; !(await check()); tries++) {
    if (tries === 1200) throw new Error(`never true: ${check}`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

async function startEverything() {
  const [peer, legacy, smtp] = await Promise.all([
    startFakePeer(),
    startFakePeer({ product: 'nextcloud-33' }),
    startSmtp(),
  ]);
  const address = async () => `127.0.0.1:${await freePort()}`;
  const listen = await address();
  const accounts = { c1: { preferred_username: 'carol', groups: ['lab'] } };
  const provider = await startOidcProvider({ redirectUri: `http://${listen}/ocm/ui/oidc/callback`, accounts });
  peer.on('GET /directory', { json: { federation: 'Test', servers: [{ url: peer.url, displayName: 'Peer' }] } });

  const watched = async () => ({ log: { level: 'debug' }, metrics: { listen: await address() } });
  const a = await startSidecar({
    users: ['alice', 'carol'],
    files: FILES,
    config: {
      ...(await watched()),
      publicUrl: `http://${listen}`,
      listen,
      users: { alice: { email: 'alice@example.org' } },
      sftp: { listen: await address() },
      oidc: provider.settings,
      mail: smtp.settings,
      peers: { federations: [{ url: `${peer.url}/directory`, unsigned: true }] },
    },
  });
  const b = await startSidecar({ users: ['bob'], files: FILES, config: await watched() });
  return { a, b, peer, legacy, smtp, provider };
}

/**
 * Takes two sidecars, `a` of Alice and Carol and `b` of Bob, through every flow that handles a secret, with some
 * refusals on the way. Returns them still running, with the secrets by name.
 */
export async function runEveryFlow() {
  const { a, b, peer, legacy, smtp, provider } = await startEverything();
  const alice = (method, path, body) => must(a, a.operator, method, `${path}?user=alice`, body);
  const bob = (method, path, body) => must(b, basic('bob'), method, path, body);
  const dav = (site, authorization, method, path, body) =>
    fetch(site.url + path, { method, body, headers: { authorization } });
  const secrets = {
    alicePassword: passwordOf('alice'),
    bobPassword: passwordOf('bob'),
    wrongPassword: 'a-mistyped-password',
    oidcClient: provider.settings.clientSecret,
    smtp: smtp.settings.password,
  };

  // Invites: one used through its link, and one left open.
  const { invite, link } = await alice('POST', '/invites', {});
  await expecting(200, fetch(link));
  await bob('POST', '/invites/accept', { invite });
  const mine = await bob('POST', '/invites', {});
  await alice('POST', '/invites/accept', { invite: mine.invite });
  const openInvite = await alice('POST', '/invites', { label: 'open' });
  Object.assign(secrets, { invite, openInvite: openInvite.invite });
  for (const [index, each] of [link, mine.link, openInvite.link].entries()) {
    secrets[`inviteToken${index}`] = new URL(each).searchParams.get('token');
  }

  // From Alice to Bob, over every protocol.
  const sshKey = generateHostKey();
  await bob('POST', '/ssh-keys', {
    publicKey: `ssh-ed25519 ${ssh2.utils.parseKey(sshKey).getPublicSSH().toString('base64')}`,
  });
  await alice('POST', '/ssh-keys', {
    publicKey: `ssh-ed25519 ${ssh2.utils.parseKey(generateHostKey()).getPublicSSH().toString('base64')}`,
  });
  await alice('POST', '/shares', {
    path: 'plans',
    shareWith: `bob@${b.host}`,
    write: true,
    protocols: ['webdav', 'webapp', 'ssh'],
  });
  const plans = await bob('POST', `/inbox/${(await bob('GET', '/inbox'))[0].id}/accept`);
  const bobsIdentity = await b.app.users.identity('bob');
  const opened = await b.app.sharing.inbox.open(bobsIdentity, plans.id);
  secrets.shareWithBob = opened.offer.webdav.sharedSecret;
  await expecting(201, dav(b, basic('bob'), 'PUT', `${plans.path}/deep/c.txt`, 'plan c'));
  await expecting(401, dav(b, basic('bob', secrets.wrongPassword), 'GET', `${plans.path}/a.txt`));
  await expecting(200, dav(b, basic('bob'), 'GET', '/dav/bob/notes/n.txt'));

  const app = await b.app.received.openWebApp(bobsIdentity, plans.id);
  secrets.webAppToken = app.accessToken;
  await expecting(
    200,
    pageClient(a).open(app.url, { method: 'POST', body: new URLSearchParams({ access_token: app.accessToken }) }),
  );

  const ssh = new ssh2.Client();
  const port = Number(a.input.sftp.listen.split(':')[1]);
  await once(
    ssh.connect({ host: '127.0.0.1', port, username: opened.sshUri.split('@')[0], privateKey: sshKey }),
    'ready',
  );
  const sftp = await promisify(ssh.sftp).call(ssh);
  await promisify(sftp.readFile).call(sftp, '/a.txt');
  ssh.end();

  // From Bob to Alice, who gets a mail and mirrors it. One file is in the way.
  await bob('POST', '/shares', { path: 'notes', shareWith: `alice@${a.host}`, protocols: ['datatx'] });
  const notes = await alice('POST', `/inbox/${(await alice('GET', '/inbox'))[0].id}/accept`);
  secrets.shareWithAlice = (
    await a.app.sharing.inbox.open(await a.app.users.identity('alice'), notes.id)
  ).offer.webdav.sharedSecret;
  const copy = await alice('POST', '/copies', { shareId: notes.id, destination: 'copied', mirror: true });
  await until(async () => (await alice('GET', `/copies/${copy.id}`)).state === 'done' && smtp.mails.length > 0);

  // Bob overwrites a file, and Alice takes that back.
  const since = new Date().toISOString();
  await expecting(204, dav(b, basic('bob'), 'PUT', `${plans.path}/deep/c.txt`, 'spoilt'));
  const rollback = `/shares/${(await alice('GET', '/shares'))[0].id}/rollback`;
  await alice('POST', rollback, { to: since });
  await until(async () => (await alice('GET', rollback)).state === 'done');

  // A peer with the code flow, and an unshare of its that overtakes the share.
  await alice('POST', '/shares', { path: 'plans', shareWith: `ann@${peer.host}` });
  secrets.code = peer.received('/shares').at(-1).json.protocol.webdav.sharedSecret;
  const exchange = (code) =>
    peer.post(
      `${a.url}/ocm/token`,
      new URLSearchParams({ grant_type: 'authorization_code', client_id: peer.host, code }),
    );
  secrets.token = (await expecting(200, exchange(secrets.code))).json.access_token;
  await expecting(400, exchange(secrets.shareWithBob));
  await expecting(401, dav(a, `Bearer ${secrets.code}`, 'GET', '/ocm/dav/a.txt'));
  await expecting(200, dav(a, `Bearer ${secrets.token}`, 'GET', '/ocm/dav/a.txt'));
  const unshare = { notificationType: 'SHARE_UNSHARED', resourceType: 'file', senderDomain: peer.host };
  await expecting(
    201,
    peer.post(`${a.url}/ocm/notifications`, { ...unshare, notification: { file: { providerId: 'early' } } }),
  );

  // Nextcloud, with the secret as a user name, in a query and quoted in a refusal.
  const pending = legacy.share(`alice@${a.host}`);
  await expecting(201, legacy.post(`${a.url}/ocm/shares`, pending));
  secrets.pendingShare = pending.protocol.options.sharedSecret;
  const legacyShare = async (path) => {
    const { id } = await alice('POST', '/shares', { path, shareWith: `ann@${legacy.host}`, write: true });
    return { id, secret: legacy.received('/shares').at(-1).json.protocol.options.sharedSecret };
  };
  const [live, revoked] = [await legacyShare('plans'), await legacyShare('old.txt')];
  Object.assign(secrets, { legacyShare: live.secret, revokedShare: revoked.secret });
  const lock =
    '<D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype><d:locktoken><d:href>own</d:href></d:locktoken>';
  await expecting(
    200,
    dav(a, basic(live.secret, ''), 'LOCK', '/public.php/webdav/a.txt', `<D:lockinfo>${lock}</D:lockinfo>`),
  );
  const property =
    '<propertyupdate xmlns="DAV:"><set><prop><colour xmlns="urn:test">red</colour></prop></set></propertyupdate>';
  await expecting(207, dav(a, basic(live.secret, ''), 'PROPPATCH', '/public.php/webdav/', property));
  await expecting(404, fetch(`${a.url}/index.php/apps/files_sharing/shareinfo?t=${live.secret}`, { method: 'POST' }));
  legacy.on('POST *', ({ body }) => ({ status: 503, json: { message: `cannot take ${body}` } }));
  await alice('DELETE', `/shares/${revoked.id}`);
  await expecting(401, dav(a, basic(revoked.secret, ''), 'GET', '/ocm/dav/'));
  await until(async () => (await alice('GET', '/outbox'))[0]?.lastError);

  // Signing in: OIDC for Carol; an app password and an authenticator for Alice.
  const carol = pageClient(a);
  const back = await provider.signIn((await carol.send('oidc/start')).location, { account: 'c1' });
  await expecting(200, carol.open(back.href));
  secrets.oidcCode = back.searchParams.get('code');

  const { identity } = await a.app.users.signIns.withPassword('alice', secrets.alicePassword, {
    id: '',
    client: '127.0.0.1',
  });
  secrets.totp = (await a.app.users.totp.begin(identity)).secret;
  const code = new TOTP({ secret: secrets.totp }).generate();
  const { recoveryCodes } = await a.app.users.totp.confirm(identity, code, { id: '', client: '127.0.0.1' });
  Object.assign(secrets, { usedRecoveryCode: recoveryCodes[0], recoveryCode: recoveryCodes[1] });
  const browser = await signedIn(a, 'alice');
  await expecting(200, browser.submit('second-factor', { code: recoveryCodes[0] }));
  secrets.aliceCookie = browser.cookie();
  secrets.appPassword = (await alice('POST', '/app-passwords', { label: 'laptop' })).password;
  await expecting(200, dav(a, basic('alice', secrets.appPassword), 'GET', `${notes.path}/n.txt`));

  smtp.refusing = true;
  await a.app.mail.queue('alice', { subject: 'Refused', text: 'The mail server does not take this.' });
  await until(async () => (await a.app.mail.status()).lastError);

  // Only a store on another server gets these rows, and both sidecars have the embedded one.
  secrets.storeLogin = 'a-connected-password';
  await new UserLogins(a.app).keep('carol', secrets.storeLogin);
  await saveQuirks(a.app.db.sql, { url: 'http://127.0.0.1/dav/', quirks: '{"noLocks":true}', probedAt: Date.now() });

  await a.app.db.transaction((tx) =>
    raiseAlert(tx, { user: 'carol', kind: 'copy-failed', subject: copy.id, name: 'notes' }),
  );
  await must(a, a.operator, 'POST', '/keys/rotate');
  return { a, b, secrets };
}
