import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fillDisk } from '../../support/faults.ts';
import { basic } from '../../support/site.ts';
import { spawnSidecar } from '../../support/spawn.ts';

const MIB = 1024 * 1024;

test('each upload to a full embedded store gets 507, also for a client that reads only after it has sent all', async () => {
  const site = await spawnSidecar({ users: ['alice'], files: { 'alice/a.bin': 'old' } });
  fillDisk(site.process, 8 * MIB);
  const body = Buffer.alloc(40 * MIB);

  async function upload(name) {
    const socket = connect(site.port, '127.0.0.1');
    const headers = `Host: ${site.host}\r\nAuthorization: ${basic('alice')}\r\nContent-Length: ${body.length}`;
    socket.write(`PUT /dav/alice/${name} HTTP/1.1\r\n${headers}\r\n\r\n`);
    await new Promise((sent, failed) =>
      socket.on('error', failed).write(body, (error) => (error ? failed(error) : sent(null))),
    );
    const [reply] = await once(socket, 'data');
    socket.destroy();
    return String(reply).split(' ')[1];
  }

  expect(await Promise.all(['a.bin', 'b.bin', 'c.bin'].map(upload))).toEqual(['507', '507', '507']);
  expect(await upload('a.bin')).toBe('507');
  const home = join(site.files, 'alice');
  expect([readdirSync(home), readFileSync(join(home, 'a.bin'), 'utf8')]).toEqual([['a.bin'], 'old']);
});
