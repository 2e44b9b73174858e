import { generateKeyPairSync } from 'node:crypto';

/** Calls the management API, and gives the status, the headers and the parsed body. */
export async function call(site, authorization, method, path, body = undefined, headers = {}) {
  const response = await fetch(`${site.url}/ocm/api/v1${path}`, {
    method,
    headers: {
      ...(authorization && { authorization }),
      ...(body && { 'content-type': 'application/json' }),
      ...headers,
    },
    body: typeof body === 'object' ? JSON.stringify(body) : body,
  });
  return { status: response.status, headers: response.headers, body: await response.json() };
}

/** As `call`, for a step that must succeed. */
export async function must(...request: Parameters<typeof call>) {
  const { status, body } = await call(...request);
  if (status >= 300) throw new Error(`${request[2]} ${request[3]} gave ${status}: ${JSON.stringify(body)}`);
  return body;
}

/** The line of a new `.pub` file. */
export function sshPublicKey() {
  const key = Buffer.from(generateKeyPairSync('ed25519').publicKey.export({ format: 'jwk' }).x, 'base64url');
  return `ssh-ed25519 ${Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20'), key]).toString('base64')} laptop`;
}
