import { isUtf8 } from 'node:buffer';

export const CHALLENGE = { 'www-authenticate': 'Basic realm="ocm-sidecar", charset="UTF-8"' };

export type Credentials =
  | { readonly scheme: 'basic'; readonly user: string; readonly password: string }
  | { readonly scheme: 'bearer'; readonly password: string };

/** Undefined for any other scheme, and for a malformed value. */
export function readCredentials(authorization: string | undefined): Credentials | undefined {
  const [, scheme = '', value = ''] = /^(basic|bearer)\s+(\S.*)$/i.exec(authorization ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return { scheme: 'bearer', password: value };
  const bytes = Buffer.from(value, 'base64');
  // Windows and older clients send Latin-1.
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  const colon = text.indexOf(':');
  return colon < 0 ? undefined : { scheme: 'basic', user: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** The prefix tells an app password from a store's password, and lets secret scanners find a leaked one. */
export function isAppPassword(text: string): boolean {
  return /^ocmapp_[A-Za-z0-9]{32}$/.test(text);
}

export function isAdminCode(text: string): boolean {
  return /^ocmadm_[A-Za-z0-9]{24}$/.test(text.trim());
}

/** A secret that we issued is never sent to the store, which could log it or pass it on to a directory. */
export function isOwnSecret(text: string): boolean {
  return isAppPassword(text.trim()) || isAdminCode(text);
}

/** The form in which names are compared, since a store may ignore case, Unicode forms and outer spaces. */
export function foldName(name: string): string {
  return name.normalize('NFKC').trim().toLowerCase();
}
