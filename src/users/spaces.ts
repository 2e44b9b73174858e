import type { Settings } from '../config/settings.ts';
import { PROJECT_PREFIX } from '../files/space.ts';
import type { Accounts } from './accounts.ts';
import type { Membership, SpaceRoles } from './types.ts';

export function createSpaceRoles(settings: Settings, accounts: Accounts): SpaceRoles {
  async function spacesOf(user: string): Promise<Membership[]> {
    const spaces = Object.entries(settings.current.spaces);
    if (spaces.length === 0 || !accounts.admits(user)) return [];
    const groups = await accounts.groupsOf(user);
    const names = (entry: string): boolean =>
      entry.startsWith('@') ? groups.includes(entry.slice(1)) : entry === user;
    return spaces.flatMap(([name, { members, readers }]): Membership[] => {
      const role = members.some(names) ? 'member' : readers.some(names) ? 'reader' : undefined;
      return role ? [{ name, id: PROJECT_PREFIX + name, role }] : [];
    });
  }

  return {
    spacesOf,

    async roleIn(spaceId, user) {
      if (spaceId === 'home' || spaceId === `home:${user}`) return 'member';
      return (await spacesOf(user)).find(({ id }) => id === spaceId)?.role;
    },

    async membersOf(spaceId) {
      const space = Object.entries(settings.current.spaces).find(([name]) => PROJECT_PREFIX + name === spaceId)?.[1];
      const named = (space?.members ?? []).map((entry) =>
        entry.startsWith('@') ? accounts.members(entry.slice(1)) : [entry],
      );
      return [...new Set((await Promise.all(named)).flat())].filter((user) => accounts.admits(user));
    },
  };
}
