import { SidecarError } from '../../lib/errors.ts';
import type { Foundations } from '../context.ts';
import { type NewShare, SHARE_PROTOCOLS, type ShareProtocol } from './types.ts';

const LAST_EXPIRY = Date.UTC(9999, 11, 31);

function badOption(field: string, message: string, hint?: string): SidecarError {
  return new SidecarError(400, 'bad_option', message, { field, hint });
}

/** Rounds to whole seconds, which is what the peer is told, so that both sides end the share at the same moment. */
export function checkExpiry(expiresAt: number): number {
  if (!(expiresAt > Date.now())) throw badOption('expiresAt', 'The expiry is in the past.');
  if (expiresAt > LAST_EXPIRY) throw badOption('expiresAt', 'The expiry is after the year 9999.');
  return Math.ceil(expiresAt / 1000) * 1000;
}

export async function checkWritable(
  { store, users }: Foundations,
  { user, space }: { readonly user: string; readonly space: string },
): Promise<void> {
  if ((await users.roleIn(space, user)) !== 'member') {
    const message = `${user} can only read this project folder, so a share cannot allow writing.`;
    throw new SidecarError(403, 'read_only', message, { field: 'write', hint: 'Share it for reading.' });
  }
  if (!store.isReadOnly(user)) return;
  throw new SidecarError(403, 'read_only', `The files of ${user} are read-only, so a share cannot allow writing.`, {
    field: 'write',
    hint: 'Share it for reading, or change `readOnly` in the configuration.',
  });
}

export function checkViewOnly(share: { viewOnly?: unknown; write?: unknown; reshare?: unknown }): void {
  if (share.viewOnly && (share.write || share.reshare)) {
    throw badOption('viewOnly', 'A share for viewing allows neither writing nor resharing.');
  }
}

/** Checks the options that do not depend on the peer, and returns the protocols in a fixed order. */
export function checkOptions(wanted: NewShare): ShareProtocol[] {
  const asked = wanted.protocols?.length ? wanted.protocols : [wanted.viewOnly ? 'webapp' : 'webdav'];
  const protocols = SHARE_PROTOCOLS.filter((protocol) => asked.includes(protocol));
  checkViewOnly(wanted);
  if (wanted.viewOnly && protocols.some((protocol) => protocol !== 'webapp')) {
    throw badOption('viewOnly', 'Only the web app can show files without handing them out.', 'Offer webapp alone.');
  }
  if (protocols.includes('ssh') && wanted.group) {
    throw badOption('protocols', "An SSH key would outlast its owner's place in the group.", 'Leave out ssh.');
  }
  return protocols;
}
