import { networkInterfaces } from 'node:os';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { suitsAcme } from '../config/sections/tls.ts';
import type { Questions } from './questions.ts';

export interface AcmeOptions {
  readonly publicUrl?: string;
  readonly listen?: string;
  readonly acmeEmail?: string;
  readonly acmeDirectory?: string;
  readonly acmeCaFile?: string;
}

const OFFER = [
  "The sidecar can serve HTTPS itself, with a certificate from Let's Encrypt, if nothing else here has port 443.",
  'To accept its terms (https://letsencrypt.org/repository/), give your e-mail address. With a front proxy, type no',
].join('\n');

export function addAcmeOptions(command: Command): void {
  command
    .option('--acme-email <address>', "get a certificate automatically, and accept the authority's terms")
    .option('--acme-directory <url>', "another authority's ACME directory (default: Let's Encrypt)")
    .option('--acme-ca-file <file>', 'extra certificate authorities to trust for that directory');
}

/** The wildcard address to listen on. A certificate authority prefers IPv6, and `[::]` accepts IPv4 too. */
function everyAddress(): string {
  const addresses = Object.values(networkInterfaces()).flat();
  return addresses.some((address) => address?.family === 'IPv6') ? '[::]' : '0.0.0.0';
}

async function askEmail(options: AcmeOptions, publicUrl: string, questions: Questions): Promise<string | undefined> {
  const faultOf = (typed: string): string | undefined =>
    /^(no?|\S+@\S+)$/i.test(typed) ? undefined : 'must be an e-mail address, or no';
  if (options.acmeDirectory)
    return questions.ask('Your e-mail address, to accept its terms', '--acme-email', { faultOf });
  // Offer this only in an interactive run. A script that pipes answers in, or gives options, does not expect the
  // question.
  const isOpen = process.stdin.isTTY && options.publicUrl === undefined && options.listen === undefined;
  return isOpen && suitsAcme(publicUrl) ? questions.ask(OFFER, '--acme-email', { faultOf }) : undefined;
}

/** Returns the configuration keys that make the sidecar serve HTTPS itself, or none if the operator declines. */
export async function acmeSettings(options: AcmeOptions, publicUrl: string, questions: Questions): Promise<object> {
  const email = options.acmeEmail ?? (await askEmail(options, publicUrl, questions));
  if (email === undefined || /^no?$/i.test(email)) return {};
  const url = URL.parse(publicUrl);
  const listen =
    options.listen ?? `${url?.hostname === 'localhost' ? '127.0.0.1' : everyAddress()}:${url?.port || 443}`;
  const caFile = options.acmeCaFile && resolve(options.acmeCaFile);
  return { listen, tls: { acme: { email, agreeToTerms: true, directory: options.acmeDirectory, caFile } } };
}
