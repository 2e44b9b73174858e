import { expect, test } from 'vitest';
import { basic, startSidecar } from '../../support/sidecar.ts';
import { startStore } from '../../support/stores.ts';
import { send, share } from '../../webdav/sent/recipient.ts';

const VERSIONS = ['short', 'l'.repeat(40_000)];
const ROUNDS = Number(process.env.RUNS ?? 2);

test.each(['apache', 'rclone', 'embedded'])(
  'on %s, a reader gets one whole version of a file that is being overwritten',
  async (kind) => {
    const files = {
      'alice/shared/file': VERSIONS[0],
      'alice/shared/sub/0': VERSIONS[0],
      'alice/shared/sub/1': VERSIONS[1],
    };
    const store = kind === 'embedded' ? undefined : await startStore(kind, { files });
    const sidecar = await startSidecar(store ? { config: { store: store.config } } : { users: ['alice'], files });
    const [writer, reader] = [await share(sidecar, 'shared'), await share(sidecar, 'shared', { write: false })];
    const asOwner = async (method, path, headers, body) =>
      (
        await send(
          sidecar.port,
          method,
          `/dav/alice/shared${path}`,
          { authorization: basic('alice'), ...headers },
          body,
        )
      ).status;
    const ways = [
      (version) => writer.put('/file', VERSIONS[version]),
      (version) => writer.transfer('COPY', `/sub/${version}`, '/file'),
      (version) => writer.put('/sub/next', VERSIONS[version]).then(() => writer.transfer('MOVE', '/sub/next', '/file')),
      (version) => asOwner('PUT', '/file', {}, VERSIONS[version]),
      (version) =>
        asOwner('COPY', `/sub/${version}`, { destination: `${sidecar.url}/dav/alice/shared/file`, overwrite: 'T' }),
    ];

    let isWriting = true;
    const seen = new Set();
    async function read() {
      while (isWriting) {
        const reply = await reader.ask('GET', '/file').catch(() => undefined);
        if (reply && reply.status !== 503)
          seen.add(VERSIONS.includes(reply.text) ? reply.text : `${reply.status}: ${reply.text.length} bytes`);
      }
    }
    const readers = [read(), read(), read()];
    try {
      for (let round = 0; round < ROUNDS; round++) {
        for (const way of ways) for (const version of [1, 0]) expect(await way(version)).toBeLessThan(300);
      }
    } finally {
      isWriting = false;
      await Promise.all(readers);
    }
    expect([...seen].filter((text) => !VERSIONS.includes(text))).toEqual([]);
    expect(seen.size).toBeGreaterThan(0);
  },
);
