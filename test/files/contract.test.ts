import { describe } from 'vitest';
import { pathFromText } from '../../src/dav/path.ts';
import { subtree } from '../../src/files/subtree.ts';
import { userFiles } from '../../src/sharing/user-files.ts';
import { bob, shareWithBob } from '../sharing/received/pair.ts';
import { startSidecar } from '../support/sidecar.ts';
import { fileSystemContract } from './contract.ts';

const sender = await startSidecar({ users: ['alice'], files: { 'alice/shared/': '' } });
const receiver = await startSidecar({
  users: ['bob'],
  files: { 'projects/lab/': '' },
  config: { store: { home: '/homes/{user}' }, spaces: { lab: { path: '/projects/lab', members: ['bob'] } } },
});
const share = await shareWithBob(sender, receiver, 'shared', { write: true });

describe.each([
  ['a home in the embedded store', () => sender.app.files.home('alice')],
  ['a sent share', () => sender.app.shareFiles.session(share.sent.id)],
  ['a received share', () => receiver.app.received.files(bob, share.id)],
  ["a space among a user's files", () => subtree(userFiles(receiver.app, bob), pathFromText('spaces/lab'), 'lab')],
])('%s', (_name, open) => fileSystemContract(open));
