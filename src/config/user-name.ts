import { isSafeSegment } from '../dav/path.ts';

const MAX_USER_NAME_LENGTH = 128;

export const USER_NAME_RULE = `must be a user name: at most ${MAX_USER_NAME_LENGTH} characters, no "/", "\\" or ":", no leading "." and no space at either end`;

/**
 * A user name becomes one segment of the home's path. A leading dot could reach the store's own files, a colon ends the
 * name in Basic authentication, and some stores trim spaces, which would give one account two names.
 */
export function isUserName(name: string): boolean {
  return name.length <= MAX_USER_NAME_LENGTH && isSafeSegment(name) && !/^[.\s]|:|\s$/.test(name);
}
