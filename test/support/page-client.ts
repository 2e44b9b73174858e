import { passwordOf } from './site.ts';

const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };
const unescaped = (text) => text.replace(/&(amp|lt|gt|quot|#39);/g, (_, name) => ENTITIES[name]);

/** Uses a sidecar's pages as a browser without scripts would. Paths are below `/ocm/ui/`, or absolute. */
export function pageClient(sidecar) {
  const cookies = new Map();
  const client = {
    cookies,
    cookie: () => [...cookies].map((pair) => pair.join('=')).join('; '),
    /** From the last page that had a form. */
    csrf: '',
    /** One request; no redirect is followed. */
    async send(path, { headers, ...init } = {}) {
      const url = new URL(path, `${sidecar.url}/ocm/ui/`);
      const response = await fetch(url, {
        redirect: 'manual',
        ...init,
        headers: { cookie: client.cookie(), ...headers },
      });
      for (const line of response.headers.getSetCookie()) {
        const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
        if (value) cookies.set(name, value);
        else cookies.delete(name);
      }
      const html = await response.text();
      client.csrf = /(?:name="csrf" value|data-csrf)="([^"]+)"/.exec(html)?.[1] ?? client.csrf;
      return {
        status: response.status,
        headers: response.headers,
        location: response.headers.get('location'),
        html,
        /** What a reader sees. */
        text: unescaped(html.replace(/<[^>]*>/g, '')).replace(/\s+/g, ' '),
        value: (name) => unescaped(new RegExp(`<input(?=[^>]*name="${name}")[^>]*value="([^"]*)"`).exec(html)[1]),
      };
    },
    /** Follows redirects for as long as they stay on this sidecar. */
    async open(path, init = {}) {
      const page = await client.send(path, init);
      return page.location?.startsWith('/') ? client.open(page.location) : page;
    },
    submit: (path, fields = {}, headers = {}) =>
      client.open(path, { method: 'POST', headers, body: new URLSearchParams({ csrf: client.csrf, ...fields }) }),
    upload: (path, body, headers = {}) =>
      client.send(path, {
        method: 'PUT',
        body,
        headers: { 'content-type': 'application/octet-stream', 'x-csrf-token': client.csrf, ...headers },
      }),
    async signIn(user, path = 'sign-in') {
      await client.open(path);
      return client.submit(path, { user, password: passwordOf(user) });
    },
  };
  return client;
}

export async function signedIn(sidecar, user) {
  const client = pageClient(sidecar);
  await client.signIn(user);
  return client;
}
