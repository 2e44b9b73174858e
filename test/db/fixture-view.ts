import { must } from '../http/api/client.ts';

const LISTS = ['shares', 'inbox', 'copies', 'invites', 'contacts', 'app-passwords', 'ssh-keys'];

/** What a fixture's sidecar shows through its public routes. Later releases may add to it, and change none of it. */
export async function viewOf(site) {
  const api = (path) => must(site, site.operator, 'GET', path);
  const json = async (path) => (await fetch(site.url + path)).json();
  const view = {};
  for (const list of LISTS) view[list] = await api(`/${list}?user=alice`);
  view.users = await api('/users');
  view.failures = await api(`/copies/${view.copies[0].id}/failures?user=alice`);
  // The rest of these two changes with each attempt to deliver.
  view.outbox = (await api('/outbox')).map(({ id, peer }) => ({ id, peer }));
  view.peers = (await api('/peers')).map(({ host, dialect }) => ({ host, dialect }));
  view.peers.sort((a, b) => a.host.localeCompare(b.host));
  view.sshHostKey = site.logs.findLast(({ msg }) => msg === 'serving SFTP').fingerprint;
  view.jwks = await json('/ocm/jwks');
  view.legacyKey = (await json('/.well-known/ocm')).publicKey.publicKeyPem;
  return view;
}

/** Apart from the view, because asking counts as a use of the share. */
export async function rootEtagOf(site, token) {
  const root = await fetch(`${site.url}/ocm/dav/`, {
    method: 'PROPFIND',
    headers: { authorization: `Bearer ${token}`, depth: '0' },
  });
  return /getetag>([^<]+)</.exec(await root.text())[1];
}
