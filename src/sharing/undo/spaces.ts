import type { Files } from '../../files/index.ts';
import type { Space, Spaces } from '../../files/space.ts';
import { notInTrash } from '../../files/trash/index.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Users } from '../../users/index.ts';

export interface SpaceServices {
  readonly store: { readonly spaces: Spaces; isReadOnly(user: string): boolean };
  readonly users: Pick<Users, 'roleIn'>;
}

/** A space whose files the user may change, and so whose trash is theirs to use. Without `id`, their home. */
export async function spaceToChange({ store, users }: SpaceServices, user: string, id?: string): Promise<Space> {
  const spaceId = id ?? store.spaces.homeOf(user);
  const role = await users.roleIn(spaceId, user);
  if (!role)
    throw new SidecarError(404, 'no_such_space', `${user} is in no project folder of that name.`, { field: 'space' });
  if (role === 'reader' || store.isReadOnly(user)) {
    throw new SidecarError(403, 'read_only', 'These files can be read but not changed.');
  }
  return store.spaces.open(spaceId, user);
}

/** The space that holds a trash item. It answers 404 if the user has no role there, so that ids reveal nothing. */
export async function spaceOfItem(
  services: SpaceServices & { readonly files: Files },
  user: string,
  id: string,
): Promise<Space> {
  const spaceId = await services.files.trash.spaceOf(id);
  if (spaceId === undefined || !(await services.users.roleIn(spaceId, user))) throw notInTrash();
  return spaceToChange(services, user, spaceId);
}
