import { Readable } from 'node:stream';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { expect, test, vi } from 'vitest';
import { isSafeSegment } from '../../src/dav/path.ts';
import { SidecarError } from '../../src/lib/errors.ts';
import { generateHostKey } from '../../src/sftp/host-key.ts';
import { MAX_PACKET_BYTES } from '../../src/sftp/limits.ts';
import { encode, REPLY, REQUEST, readPackets, STATUS, string, uint32 } from '../../src/sftp/packets.ts';
import { serveSession } from '../../src/sftp/session.ts';
import { Upload } from '../../src/sftp/upload.ts';

const SEEDED = { seed: 20_261_221, numRuns: 200 };

/** A tree in which every path is the file `content`, and which notes the paths that it is asked for. */
function treeOf(content = Buffer.alloc(0)) {
  const tree = {
    writable: true,
    content,
    paths: [],
    stat: async (path) => tree.paths.push(path) && { name: 'f', isFolder: path.length === 0, size: content.length },
    async *list() {},
    read: async (_path, { offset }) => ({ body: Readable.from([content.subarray(offset)], { objectMode: false }) }),
    async write(path, body) {
      tree.paths.push(path);
      tree.content = Buffer.concat(await body.toArray());
    },
    makeFolder: async (path) => void tree.paths.push(path),
    remove: async (path) => void tree.paths.push(path),
    move: async (from, to) => void tree.paths.push(from, to),
  };
  return tree;
}

async function session(tree, packets) {
  const replies = [];
  const log = { warn: vi.fn() };
  const send = async (bytes) => void replies.push(bytes);
  await serveSession({ tree, input: Readable.from(packets), send, signal: new AbortController().signal, log });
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
  await expect(session(treeOf(), [uint32(length)])).rejects.toMatchObject({ code: 'bad_packet' });
});

test('any request gets exactly one reply, and the tree sees only safe paths', async () => {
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
      const tree = treeOf(Buffer.from('old'));
      const { replies, unexpected } = await session(
        tree,
        sent.map((request, id) => encode(id, request)),
      );
      expect(replies.map((reply) => reply.readUInt32BE(5))).toEqual(sent.map((_, id) => id));
      expect(unexpected).toEqual([]);
      expect(tree.paths.flat().filter((name) => !isSafeSegment(name))).toEqual([]);
    }),
    SEEDED,
  );
});

test('a name that is not UTF-8 is refused and not guessed at', async () => {
  const { replies } = await session(treeOf(), [encode(1, { type: REQUEST.REMOVE, fields: string(Buffer.of(0xe9)) })]);
  expect([replies[0][4], replies[0].readUInt32BE(9)]).toEqual([REPLY.STATUS, STATUS.BAD_MESSAGE]);
});

test('writes and truncation give what a real file would hold, or fail and leave the old one', async () => {
  const bytes = fc.uint8Array({ minLength: 1, maxLength: 6 }).map((array) => Buffer.from(array));
  const step = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(fc.nat(40), bytes) },
    { weight: 1, arbitrary: fc.tuple(fc.nat(40)) },
  );
  let stored = 0;
  await fc.assert(
    fc.asyncProperty(bytes, fc.array(step, { maxLength: 4 }), fc.nat(12), async (old, steps, room) => {
      const tree = treeOf(old);
      const upload = new Upload(tree, ['f'], { keep: old.length, overwrite: true });
      let model = old;
      for (const [offset, data] of steps) {
        model = Buffer.concat([model], data ? Math.max(model.length, offset + data.length) : offset);
        data?.copy(model, offset);
        await (data ? upload.write(offset, data, room) : upload.truncate(offset)).catch(() => {});
      }
      const failure = await upload.finish().catch((error) => error);
      if (failure) expect(failure).toMatchObject({ code: 'write_goes_back' });
      else stored++;
      expect(tree.content).toEqual(failure ? old : model);
    }),
    SEEDED,
  );
  expect(stored).toBeGreaterThan(100);
});

test('a seek far past the end does not fill the store with zeros', async () => {
  const tree = treeOf();
  const upload = new Upload(tree, ['f'], { keep: undefined, overwrite: true });
  await upload.write(2 ** 40, Buffer.of(1), 10);
  await expect(upload.finish()).rejects.toMatchObject({ code: 'hole_too_large' });
  expect(tree.paths).toEqual([]);
});

test('a write waits for the store, and learns of its refusal', async () => {
  let refuse = null;
  const tree = {
    ...treeOf(),
    write: () =>
      new Promise((_, reject) => {
        refuse = reject;
      }),
  };
  const writing = new Upload(tree, ['f'], { keep: undefined, overwrite: true }).write(0, Buffer.alloc(200_000), 0);
  await vi.waitFor(() => expect(refuse).not.toBeNull());
  refuse(new SidecarError(507, 'full', 'The store is full.'));
  await expect(writing).rejects.toMatchObject({ status: 507 });
});

test('a host key that ssh2 makes and cannot read is not kept', () => {
  const generate = vi.spyOn(ssh2.utils, 'generateKeyPairSync').mockReturnValueOnce({ private: 'damaged', public: '' });
  expect(ssh2.utils.parseKey(generateHostKey())).toMatchObject({ type: 'ssh-ed25519' });
  generate.mockRestore();
});
