// The characters that Nextcloud refuses in the user part of an address, and any `=` that would read as an escape.
const REFUSED = /[^A-Za-z0-9 _.@'=-]|=(?=[0-9A-F]{2})/gu;

/** Escapes one of our user names for Nextcloud: `jörg` becomes `j=C3=B6rg`. */
export function escapeId(name: string): string {
  return name.replace(REFUSED, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '=$&'),
  );
}

/** Undoes `escapeId`. An `id` that `escapeId` cannot have produced is returned unchanged. */
export function unescapeId(id: string): string {
  const name = id.replace(/(?:=[0-9A-F]{2})+/g, (run) => Buffer.from(run.replaceAll('=', ''), 'hex').toString());
  return escapeId(name) === id && !/\p{Cc}/u.test(name) ? name : id;
}

/**
 * The id under which a peer looks its own user up. OpenCloud before 2.40 and oCIS before November 2025 introduce a user
 * as base64url of `uuid@identity-provider`, and find them only as `uuid`. Any other `id` is returned as it is.
 */
export function decodedId(id: string): string {
  const decoded = Buffer.from(id, 'base64url');
  if (decoded.toString('base64url') !== id.replace(/={1,2}$/, '')) return id;
  return /^([!-~]+)@(?:https?:\/\/[!-~]+|[\w.:-]+)$/.exec(decoded.toString('latin1'))?.[1] ?? id;
}
