import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { readCavage } from '../../src/crypto/cavage.ts';
import { faultOf, readJwks, readLegacyKey } from '../../src/crypto/public-keys.ts';
import { findSignatureInput, readRfc9421 } from '../../src/crypto/rfc9421.ts';
import { BadSignature } from '../../src/crypto/signature.ts';
import { recording } from '../ocm/samples.ts';

afterEach(() => vi.useRealTimers());

/** Whether the message verifies. Any failure but a refusal is thrown. */
async function verifies(read, key) {
  try {
    const signature = read();
    return signature?.keyId === key.keyId && (await faultOf(signature, key)) === undefined;
  } catch (error) {
    if (error instanceof BadSignature) return false;
    throw error;
  }
}

const flipped = (text, at) => text.slice(0, at) + (text[at] === 'A' ? 'B' : 'A') + text.slice(at + 1);

/** `text` with a stretch replaced by pieces that mean something in a signature header. */
const damaged = (text) =>
  fc
    .tuple(
      fc.nat(text.length),
      fc.nat(12),
      fc.array(fc.constantFrom(...'"(),;=: \\@*?-.09az%é', 'tag="ocm"', ';sf', '"@status"')),
    )
    .map(([at, length, pieces]) => text.slice(0, at) + pieces.join('') + text.slice(at + length));

describe("the OCM draft's Appendix B", () => {
  const share = {
    shareWith: 'marie@receiver.example.org',
    name: 'spec.yaml',
    providerId: '7c084226-d9a1-11e6-bf26-cec0c932ce01',
    owner: 'einstein@sender.example.org',
    sender: 'einstein@sender.example.org',
    ownerDisplayName: 'Albert Einstein',
    senderDisplayName: 'Albert Einstein',
    shareType: 'user',
    resourceType: 'file',
    protocol: { name: 'multi', webdav: { uri: 'spec.yaml', sharedSecret: 'hfiuhworzwnur98d3wjiwhr', permissions: 0 } },
  };
  const body = JSON.stringify(share, null, 2).replace('"permissions": 0', '"permissions": ["read", "write"]');
  const headers = {
    'content-digest': 'sha-256=:/Uz47cfD1HOdMTIqcWjd84iMLQ4gVJdC7ZFACf1ViqU=:',
    'content-length': '521',
    'signature-input':
      'sig1=("@method" "@target-uri" "content-digest" "content-length");created=1785060500;keyid="sender.example.org#key1";alg="ed25519";tag="ocm"',
    signature: 'sig1=:Epax4XFqvbrrDzQUAaNl+uECasEKbArgz8AlEkXspvYX2fSkQFlCkaXImZnYU898C2t0IdmbFhjR8bkN0hZgCg==:',
  };
  const x = 'AzeStPAdQ-vbi6bJVxcQjBPF2I7fDZdfDZ_XZ3J4Azs';
  const [key] = readJwks([{ kty: 'OKP', crv: 'Ed25519', alg: 'Ed25519', kid: 'sender.example.org#key1', x }]);

  function check(changes = {}, text = body) {
    vi.useFakeTimers({ toFake: ['Date'], now: 1_785_060_500_000 });
    const message = {
      method: 'POST',
      url: '/ocm/shares',
      headers: { ...headers, ...changes },
      body: Buffer.from(text),
    };
    return verifies(() => {
      const input = findSignatureInput(message);
      return input && readRfc9421(message, input, 'https://receiver.example.org');
    }, key);
  }

  test('verifies, and fails once a byte is changed', async () => {
    expect(await check()).toBe(true);
    expect(await check({}, flipped(body, 20))).toBe(false);
    expect(await check({ signature: flipped(headers.signature, 20) })).toBe(false);
  });

  test.each(['signature-input', 'signature', 'content-digest'])(
    'a damaged %s is refused, never a crash',
    async (name) => {
      // Structured fields allow spaces, parameters and further members that change nothing.
      const core = {
        'signature-input': ';created=1785060500;',
        signature: 'Epax4XFqvbrrDzQU',
        'content-digest': headers['content-digest'],
      };
      const property = fc.asyncProperty(damaged(headers[name]), async (value) => {
        if (await check({ [name]: value })) expect(value.replaceAll(' ', '')).toContain(core[name]);
      });
      await fc.assert(property, { seed: 20_260_304, numRuns: 500 });
    },
  );
});

describe('the requests that Nextcloud 33 signed', () => {
  const { discovery, requests } = recording(33);
  const signed = requests.filter(({ headers }) => headers.signature);
  const [key] = readLegacyKey(discovery.publicKey);

  function check(request, changes = {}) {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.parse(request.headers.date) });
    const changed = { ...request, ...changes, headers: { ...request.headers, ...changes.headers } };
    return verifies(() => readCavage({ ...changed, body: Buffer.from(changed.body) }), key);
  }

  test('verify, and fail once a byte is changed', async () => {
    expect(signed.length).toBeGreaterThanOrEqual(5);
    for (const request of signed) {
      expect(await check(request)).toBe(true);
      expect(await check(request, { body: flipped(request.body, 30) })).toBe(false);
      expect(await check(request, { url: flipped(request.url, 6) })).toBe(false);
      for (const [name, at] of Object.entries({ host: 3, date: 0, digest: 12, 'content-length': 0, signature: 200 })) {
        expect(await check(request, { headers: { [name]: flipped(request.headers[name], at) } }), name).toBe(false);
      }
    }
  });

  test('verify when the target is signed but not listed', async () => {
    const signature = signed[0].headers.signature.replace('(request-target) ', '');
    expect(await check(signed[0], { headers: { signature } })).toBe(true);
  });

  test('a damaged Signature is refused, never a crash', async () => {
    const { signature: original } = signed[0].headers;
    const property = fc.asyncProperty(damaged(original), async (signature) => {
      if (await check(signed[0], { headers: { signature } })) expect(signature).toContain(discovery.publicKey.keyId);
    });
    await fc.assert(property, { seed: 20_260_305, numRuns: 500 });
  });
});
