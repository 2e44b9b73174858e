import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { signedIn } from '../../test/support/page-client.ts';
import { run } from '../../test/support/spawn.ts';
import { FOLDER, MIB, startBenchStore, startSidecarBefore, writeLargeFile } from '../rig.ts';
import { type Scenario, under } from '../scenario.ts';
import { figure, milliseconds } from '../stats.ts';
import { cpuSeconds, peakMiB } from '../usage.ts';

/** Python's reader checks every CRC. Each size and CRC is then compared with the file on the store's disk. */
const VERIFY = `
import os, sys, zipfile, zlib
archive = zipfile.ZipFile(sys.argv[1])
assert archive.testzip() is None
files = [entry for entry in archive.infolist() if not entry.is_dir()]
for entry in files:
    with open(os.path.join(sys.argv[2], entry.filename), 'rb') as original:
        crc = 0
        while chunk := original.read(1 << 20): crc = zlib.crc32(chunk, crc)
        assert (entry.CRC, entry.file_size) == (crc, original.tell()), entry.filename
print(len(files))`;

export const zip: Scenario = async ({ quick }) => {
  const [smallFiles, mebibytes] = quick ? [500, 256] : [5000, 5120];
  const store = await startBenchStore();
  const small = Array.from({ length: smallFiles }, (_, index) => [
    `${FOLDER}z${index % 50}/${index}.bin`,
    randomBytes(4096),
  ]);
  store.write(Object.fromEntries(small));
  // Past 4 GiB, the file and all that follows it need ZIP64. Most of it is a hole, which spares the disk.
  const large = join(store.directory, FOLDER, 'large.bin');
  writeLargeFile(large, 64);
  truncateSync(large, mebibytes * MIB);

  const sidecar = await startSidecarBefore(store);
  const { pid } = sidecar.process;
  const cookie = (await signedIn(sidecar, 'alice')).cookie();
  const archive = join(sidecar.folder, 'bench.zip');
  const script =
    'set -o pipefail; curl -sSf --noproxy "*" --max-time 900 -b "$0" "$1" | cp --sparse=always /dev/stdin "$2"';
  const cpuBefore = cpuSeconds(pid);
  const elapsed = await milliseconds(async () => {
    const { status, stderr } = await run('bash', [
      '-c',
      script,
      cookie,
      `${sidecar.url}/ocm/ui/files/download?path=/bench`,
      archive,
    ]);
    assert.equal(status, 0, stderr);
  });
  const verified = await run('python3', ['-c', VERIFY, archive, join(store.directory, 'alice')]);
  assert.ok(Number(verified.stdout) > smallFiles, verified.stderr);

  const peak = peakMiB(pid);
  const figures = [
    `${figure(statSync(archive).size / 1000 / elapsed)} MB/s, ${figure(cpuSeconds(pid) - cpuBefore)} s CPU`,
    `peak memory: ${figure(peak)} MiB`,
  ];
  const work = `A ZIP of ${figure(smallFiles)} files of 4 KiB and one of ${figure(mebibytes)} MiB`;
  return [{ work, figures, checks: [under(peak, 200, 'MiB')] }];
};
