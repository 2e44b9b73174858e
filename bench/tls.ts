import { readFileSync } from 'node:fs';
import { Agent, setGlobalDispatcher } from 'undici';
import { createAuthority } from '../test/support/certificates.ts';

export interface Tls {
  readonly caFile: string;
  readonly certFile: string;
  readonly keyFile: string;
}

/** One certificate for every server of a scenario, which `fetch` and `curl` then trust. */
export function createTls(): Tls {
  const authority = createAuthority();
  setGlobalDispatcher(new Agent({ connect: { ca: readFileSync(authority.caFile) } }));
  process.env.CURL_CA_BUNDLE = authority.caFile;
  return { caFile: authority.caFile, ...authority.issue() };
}

/** The lines of an nginx `server` that make it listen, with TLS 1.3 as Node has it. */
export function nginxListen(port: number, tls?: Tls) {
  if (!tls) return `listen 127.0.0.1:${port} backlog=4096;`;
  return `listen 127.0.0.1:${port} backlog=4096 ssl; ssl_protocols TLSv1.3;
    ssl_certificate ${tls.certFile}; ssl_certificate_key ${tls.keyFile};`;
}
