import { deriveEtag, normaliseEtag } from '../../dav/entry.ts';
import { writeHttpDate } from '../../dav/http-date.ts';
import { SidecarError } from '../../lib/errors.ts';
import { hasAtomicPut, type StartPut } from './atomic.ts';
import { keepsLocks, keepsProperties } from './metadata.ts';
import { probeNames, probeSpelling } from './names.ts';
import { allOf, type Scratch } from './scratch.ts';

/** An odd second, which a disk that rounds times to two seconds would not keep. */
const PAST = Date.UTC(2001, 0, 1, 0, 0, 1);

async function probeMethods(scratch: Scratch): Promise<void> {
  const { found } = scratch;
  await scratch.must('MKCOL', 'tree/');
  const dated = await scratch.send('PUT', 'tree/file', { body: 'x', headers: { date: writeHttpDate(PAST) } });
  // A gateway may refuse a request with an old date, which must not end the probe.
  if (!dated.ok) await scratch.must('PUT', 'tree/file', { body: 'x' });
  const listed = await scratch.stat('tree/file');
  if (listed?.size !== 1) {
    throw new SidecarError(409, 'conflict', 'The file server does not list a file that it has just taken.');
  }
  found.datesByHeader = listed.modified === PAST && listed.etag === deriveEtag(PAST, 1);
  const { etag } = (await scratch.must('GET', 'tree/file')).headers;
  found.etagsDiffer = etag !== undefined && normaliseEtag(String(etag)) !== listed.etag;

  const copies = async (from: string, to: string, result: string): Promise<boolean> =>
    (await scratch.transfer('COPY', from, to)).ok && (await scratch.stat(result))?.size === 1;
  found.noFileCopy = !(await copies('tree/file', 'file-copy', 'file-copy'));
  found.noFolderCopy = !(await copies('tree/', 'tree-copy/', 'tree-copy/file'));

  const intoMissing = [
    await scratch.send('PUT', 'missing-1/file', { body: 'x' }),
    await scratch.send('MKCOL', 'missing-2/folder/'),
    await scratch.transfer('MOVE', 'tree/file', 'missing-3/file'),
  ];
  const names = (await scratch.members('/')).map(({ name }) => name);
  const [put, mkcol, move] = intoMissing.map(({ ok }, index) => ok || names.includes(`missing-${index + 1}`));
  found.makesParents = put || mkcol;
  found.moveMakesParents = move && !found.makesParents;
}

async function skipsReusedFolder(scratch: Scratch): Promise<boolean> {
  await scratch.must('MKCOL', 'again/');
  if (!(await scratch.send('DELETE', 'again/')).ok) return false;
  return (await scratch.send('MKCOL', 'again/')).ok && !(await scratch.stat('again/'));
}

/** Fills `scratch.found`. If the store has trouble at any step this throws, and nothing that was found counts. */
export async function runProbes(scratch: Scratch, startPut: StartPut, stageUploads: boolean): Promise<void> {
  const { found } = scratch;
  await probeMethods(scratch);
  found.skipsReusedFolder = await skipsReusedFolder(scratch);
  await probeSpelling(scratch);
  const [isAtomic] = await allOf([stageUploads ? false : hasAtomicPut(scratch, startPut), probeNames(scratch)]);
  found.writesInPlace = !isAtomic;
  found.noProperties = !(await keepsProperties(scratch));
  // The move that ends a hidden upload would drop the store's own lock on the file.
  found.noLocks = !isAtomic || !(await keepsLocks(scratch));
}
