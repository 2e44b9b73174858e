import { createHash } from 'node:crypto';
import { OWNCLOUD } from '../dav/multistatus-writer.ts';
import { elementsOf, textOf } from '../dav/xml.ts';
import type { Entry } from '../files/file-system.ts';

export const CHECKSUMS = { kind: 'prop', names: [{ uri: OWNCLOUD, local: 'checksums' }] } as const;

/** Strongest first, with the number of hex digits in each. */
const ALGORITHMS = { sha256: 64, sha1: 40, md5: 32, adler32: 8 };
const ADLER_BASE = 65_521;
/** This many bytes can be added up before the sums must be reduced modulo the base. */
const ADLER_BLOCK = 2048;

export interface Verifier {
  update(chunk: Buffer): void;
  matches(): boolean;
}

/** The strongest checksum in `oc:checksums`, such as `sha1:0a4d…`. */
export function checksumOf({ properties }: Entry): string | undefined {
  const property = properties?.find(({ uri, local }) => uri === OWNCLOUD && local === 'checksums');
  if (!property) return undefined;
  const listed = elementsOf(property).flatMap((element) => textOf(element).toLowerCase().split(/\s+/));
  return Object.entries(ALGORITHMS).flatMap(([name, digits]) =>
    listed.filter((each) => new RegExp(`^${name}:[0-9a-f]{${digits}}$`).test(each)),
  )[0];
}

/** Implements Adler-32, which is the only checksum that CERNBox gives, and which Node lacks. */
function adler32(expected: string): Verifier {
  let [low, high] = [1, 0];
  return {
    update(chunk) {
      for (let index = 0; index < chunk.length; ) {
        for (const end = Math.min(index + ADLER_BLOCK, chunk.length); index < end; index++) {
          low += chunk[index] ?? 0;
          high += low;
        }
        [low, high] = [low % ADLER_BASE, high % ADLER_BASE];
      }
    },
    matches: () => high * 0x10000 + low === Number.parseInt(expected, 16),
  };
}

export function verifierFor(checksum: string): Verifier {
  const [algorithm = '', expected = ''] = checksum.split(':');
  if (algorithm === 'adler32') return adler32(expected);
  const hash = createHash(algorithm);
  return { update: (chunk) => hash.update(chunk), matches: () => hash.digest('hex') === expected };
}
