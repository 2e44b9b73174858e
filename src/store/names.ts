import { homeTemplate, spaceAtHomeOf } from '../config/homes.ts';
import type { Settings } from '../config/settings.ts';
import { isUserName } from '../config/user-name.ts';
import { pathFromText, type SafePath } from '../dav/path.ts';
import { TRASH } from '../files/location.ts';
import { UPLOAD_PREFIX } from '../files/safe-writes/intent.ts';
import { SidecarError } from '../lib/errors.ts';

/** The trash, our uploads in progress and Apache's, and the property files of the embedded store. */
const ALWAYS_HIDDEN = [TRASH, `${UPLOAD_PREFIX}*`, '.davfs.tmp*', '*.nephelemeta'];

export interface Names {
  /**
   * Whether `user` can have a home. The name must be a safe segment, and be listed in `users` if all share one home.
   */
  admits(user: string): boolean;
  /** Refuses with 400 `bad_user` unless `admits(user)`. */
  home(user: string): SafePath;
  isReadOnly(user: string): boolean;
  /** Whether the name configures the store, or is an upload in progress. */
  isHidden(name: string): boolean;
  /** Whether the name is hidden whatever `store.hidden` says. */
  isReserved(name: string): boolean;
}

/** Matches the globs in any case, and with a stream suffix or final dots and spaces, all of which Windows ignores. */
function hiddenPattern(globs: readonly string[]): RegExp {
  const sources = globs.map((glob) => glob.replace(/[\\^$.+?()[\]{}|]/g, '\\$&').replace(/\*+/g, '.*'));
  return new RegExp(`^(?:${sources.join('|')})[. ]*(?::.*)?$`, 'isu');
}

export function createNames(settings: Settings): Names {
  const { hidden, readOnly, actAs } = settings.current.store;
  const home = homeTemplate(settings.current);
  const pattern = hiddenPattern([...ALWAYS_HIDDEN, ...hidden]);
  const reserved = hiddenPattern(ALWAYS_HIDDEN);
  const isHidden = (name: string): boolean => pattern.test(name);
  const isListed = (user: string): boolean => Object.hasOwn(settings.current.users, user);

  function admits(user: string): boolean {
    const hasHome = actAs === 'user' || home.includes('{user}') || isListed(user);
    return hasHome && isUserName(user) && !isHidden(user) && !spaceAtHomeOf(settings.current, user);
  }

  return {
    admits,
    isHidden,
    isReserved: (name) => reserved.test(name),
    home(user) {
      if (!admits(user)) throw new SidecarError(400, 'bad_user', 'No user can have that name.', { field: 'user' });
      return pathFromText(home.replaceAll('{user}', () => user));
    },
    isReadOnly: (user) => readOnly || settings.current.users[user]?.readOnly === true,
  };
}
