import { OCM, OCS, OWNCLOUD } from './multistatus-writer.ts';
import type { XmlElement } from './xml.ts';

/** `single-file` is the root of a share of one file, which can be changed but not deleted or renamed. */
export type Access = 'read-only' | 'folder' | 'file' | 'single-file';

function properties(letters: string, bits: number, rights: readonly string[]): readonly XmlElement[] {
  return [
    { uri: OWNCLOUD, local: 'permissions', children: [letters] },
    { uri: OCS, local: 'share-permissions', children: [String(bits)] },
    { uri: OCM, local: 'share-permissions', children: [JSON.stringify(rights)] },
  ];
}

/**
 * The properties that tell a peer its permissions. Without them Nextcloud shows everything as writable, and if they
 * disagree it rescans at every request. The bits are read 1, update 2, create 4 and delete 8. Resharing is left out,
 * because the recipient's server would then reshare without asking us.
 */
export const PERMISSION_PROPERTIES: Readonly<Record<Access, readonly XmlElement[]>> = {
  'read-only': properties('G', 1, ['read']),
  folder: properties('GDNVCK', 15, ['read', 'write']),
  file: properties('GDNVW', 11, ['read', 'write']),
  'single-file': properties('GW', 3, ['read', 'write']),
};
