import { Readable } from 'node:stream';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { describe, expect, test, vi } from 'vitest';
import { isSafeSegment } from '../../src/dav/path.ts';
import { SidecarError } from '../../src/lib/errors.ts';
import { Draft } from '../../src/sftp/draft.ts';
import { generateHostKey } from '../../src/sftp/host-key.ts';
import { MAX_PACKET_BYTES } from '../../src/sftp/limits.ts';
import { encode, REPLY, REQUEST, readPackets, STATUS, string, uint32 } from '../../src/sftp/packets.ts';
import { serveSession } from '../../src/sftp/session.ts';
import { scratchFolder } from '../support/cleanup.ts';

const SEEDED = { seed: 20_261_221, numRuns: 200 };

const dataDir = scratchFolder();
const roomOf = (freeBytes) => ({ dataDir, freeBytes });

/** A share in which every path is the file `content`, and which notes the paths that it is asked for. */
function shareOf(content = Buffer.alloc(0)) {
  const note = async (...paths) => void share.paths.push(...paths.filter(Array.isArray));
  const share = {
    content,
    paths: [],
    stat: (path) => note(path).then(() => ({ name: 'f', isFolder: path.length === 0, size: share.content.length })),
    async *list() {},
    read: async () => ({ status: 200, body: { chunks: () => Readable.from([share.content]), discard() {} } }),
    async write(path, { body }) {
      await note(path);
      share.content = Buffer.concat(await body.toArray());
    },
    ...Object.fromEntries(['makeFolder', 'remove', 'move', 'setModified'].map((method) => [method, note])),
  };
  return share;
}

async function session(share, packets) {
  const replies = [];
  const log = { warn: vi.fn() };
  const send = async (bytes) => void replies.push(bytes);
  const { signal } = new AbortController();
  await serveSession({ share, spoolRoom: roomOf(1000), input: Readable.from(packets), send, signal, log });
  return { replies, unexpected: log.warn.mock.calls };
}

test('packets come out the same however the stream is cut', async () => {
  const texts = fc.array(fc.string({ maxLength: 40 }), { maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(texts, fc.integer({ min: 1, max: 64 }), async (sent, step) => {
      const bytes = Buffer.concat(sent.map((text, id) => encode(id, { type: 7, fields: string(text) })));
      const chunks = Array.from({ length: Math.ceil(bytes.length / step) }, (_, n) =>
        bytes.subarray(n * step, (n + 1) * step),
      );
      const read = [];
      for await (const packet of readPackets(Readable.from(chunks)))
        read.push([packet.byte(), packet.uint32(), packet.text()]);
      expect(read).toEqual(sent.map((text, id) => [7, id, text]));
    }),
    SEEDED,
  );
});

test.each([0, 4, MAX_PACKET_BYTES + 1, 0xffffffff])('a packet of %i bytes ends the session at once', async (length) => {
  await expect(session(shareOf(), [uint32(length)])).rejects.toMatchObject({ code: 'bad_packet' });
});

test('any request gets exactly one reply, and the share sees only safe paths', async () => {
  const segment = fc.constantFrom('..', '.', '', 'a', '\\', '\0', '%2e%2e', 'é');
  const field = fc.oneof(
    fc.array(segment, { maxLength: 5 }).map((segments) => Buffer.concat(string(segments.join('/')))),
    fc.constant(Buffer.concat(string('0'))),
    fc.nat(64).map(uint32),
    fc.uint8Array({ maxLength: 12 }).map((bytes) => Buffer.from(bytes)),
  );
  const type = fc.constantFrom(...Object.values(REQUEST).slice(1), 19, 20, 99);
  const requests = fc.array(fc.record({ type, fields: fc.array(field, { maxLength: 4 }) }), { maxLength: 12 });
  await fc.assert(
    fc.asyncProperty(requests, async (sent) => {
      const share = shareOf(Buffer.from('old'));
      const { replies, unexpected } = await session(
        share,
        sent.map((request, id) => encode(id, request)),
      );
      expect(replies.map((reply) => reply.readUInt32BE(5))).toEqual(sent.map((_, id) => id));
      expect(unexpected).toEqual([]);
      expect(share.paths.flat().filter((name) => !isSafeSegment(name))).toEqual([]);
    }),
    SEEDED,
  );
});

test('a name that is not UTF-8 is refused and not guessed at', async () => {
  const { replies } = await session(shareOf(), [encode(1, { type: REQUEST.REMOVE, fields: string(Buffer.of(0xe9)) })]);
  expect([replies[0][4], replies[0].readUInt32BE(9)]).toEqual([REPLY.STATUS, STATUS.BAD_MESSAGE]);
});

describe('writes and truncation in any order', () => {
  const bytes = fc.uint8Array({ minLength: 1, maxLength: 6 }).map((array) => Buffer.from(array));
  const step = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(fc.nat(40), bytes) },
    { weight: 1, arbitrary: fc.tuple(fc.nat(40)) },
  );

  /** Makes the steps on a draft and on a plain buffer, and gives both. */
  async function change(old, steps, room, memory) {
    const share = shareOf(old);
    const draft = new Draft(share, ['f'], { size: old.length }, room);
    let model = old;
    for (const [offset, data] of steps) {
      model = Buffer.concat([model], data ? Math.max(model.length, offset + data.length) : offset);
      data?.copy(model, offset);
      await (data ? draft.write(offset, data, memory) : draft.truncate(offset)).catch(() => {});
    }
    return { share, draft, model };
  }

  test('give what a real file would hold, before it is closed and after', async () => {
    await fc.assert(
      fc.asyncProperty(bytes, fc.array(step, { maxLength: 10 }), fc.nat(45), async (old, steps, offset) => {
        const { share, draft, model } = await change(old, steps, roomOf(1000), 0);
        expect(await draft.read(offset, 9)).toEqual(model.subarray(offset, offset + 9));
        await draft.finish();
        expect(share.content).toEqual(model);
      }),
      SEEDED,
    );
  });

  test('past the room in the spool do the same, or fail and leave the old file', async () => {
    const outcomes = [];
    await fc.assert(
      fc.asyncProperty(
        bytes,
        fc.array(step, { maxLength: 5 }),
        fc.nat(8),
        fc.nat(12),
        async (old, steps, free, memory) => {
          const room = roomOf(free);
          const { share, draft, model } = await change(old, steps, room, memory);
          const failure = await draft.finish().catch((error) => error);
          outcomes.push(failure?.code ?? 'stored');
          expect([share.content, room.freeBytes]).toEqual([failure ? old : model, free]);
        },
      ),
      SEEDED,
    );
    expect(new Set(outcomes)).toEqual(new Set(['stored', 'write_goes_back']));
    expect(outcomes.filter((outcome) => outcome === 'stored').length).toBeGreaterThan(100);
  });
});

test('a seek far past the end does not fill the store with zeros', async () => {
  const share = shareOf();
  const draft = new Draft(share, ['f'], undefined, roomOf(1000));
  await draft.write(2 ** 40, Buffer.of(1), 10);
  await expect(draft.finish()).rejects.toMatchObject({ code: 'hole_too_large' });
  expect(share.paths).toEqual([]);
});

test('a write that the spool has no room for waits for the store, and learns of its refusal', async () => {
  let refuse = null;
  const share = {
    ...shareOf(),
    write: () =>
      new Promise((_, reject) => {
        refuse = reject;
      }),
  };
  const writing = new Draft(share, ['f'], undefined, roomOf(1000)).write(0, Buffer.alloc(200_000), 0);
  await vi.waitFor(() => expect(refuse).not.toBeNull());
  refuse(new SidecarError(507, 'full', 'The store is full.'));
  await expect(writing).rejects.toMatchObject({ status: 507 });
});

test('a host key that ssh2 makes and cannot read is not kept', () => {
  const generate = vi.spyOn(ssh2.utils, 'generateKeyPairSync').mockReturnValueOnce({ private: 'damaged', public: '' });
  expect(ssh2.utils.parseKey(generateHostKey())).toMatchObject({ type: 'ssh-ed25519' });
  generate.mockRestore();
});
