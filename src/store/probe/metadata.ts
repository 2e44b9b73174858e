import { writeLockinfo } from '../../dav/lockinfo.ts';
import type { Propfind } from '../../dav/propfind.ts';
import { writeProppatch } from '../../dav/proppatch.ts';
import { DAV, keyOf, writeElement, type XmlElement } from '../../dav/xml.ts';
import type { Scratch } from './scratch.ts';

const NAMESPACE = 'urn:ocm-sidecar:probe';
/**
 * Values that some servers lose: a property without a namespace, a character beyond 16 bits, and a nested namespace.
 */
const SAMPLES: readonly XmlElement[] = [
  { uri: NAMESPACE, local: 'text', children: ['a \u{10000} & b'] },
  { uri: '', local: 'bare', children: ['c'] },
  { uri: NAMESPACE, local: 'nested', children: [{ uri: `${NAMESPACE}:inner`, local: 'inner', children: [] }] },
];
const SET_SAMPLES = writeProppatch(SAMPLES.map((property) => ({ action: 'set', property })));
const ASK_LOCKS: Propfind = { kind: 'prop', names: [{ uri: DAV, local: 'lockdiscovery' }] };

/** Whether custom properties are kept whole, follow a copy and a move, outlast an overwrite and go with the file. */
export async function keepsProperties(scratch: Scratch): Promise<boolean> {
  async function countAt(name: string, kind: Propfind['kind'] = 'prop'): Promise<number> {
    const found = (await scratch.stat(name, { kind, names: kind === 'prop' ? SAMPLES : [] }))?.properties ?? [];
    const same = (sample: XmlElement, other: XmlElement): boolean =>
      keyOf(sample) === keyOf(other) && writeElement(sample) === writeElement({ ...other, attributes: undefined });
    return SAMPLES.filter((sample) => found.some((other) => same(sample, other))).length;
  }

  await scratch.must('PUT', 'annotated', { body: 'x' });
  if (!(await scratch.send('PROPPATCH', 'annotated', { body: SET_SAMPLES })).ok) return false;
  if (!(await scratch.transfer('COPY', 'annotated', 'annotated-copy')).ok) return false;
  await scratch.must('PUT', 'annotated-copy', { body: 'y' });
  await scratch.transfer('MOVE', 'annotated-copy', 'annotated');
  if ((await countAt('annotated')) + (await countAt('annotated', 'allprop')) < 2 * SAMPLES.length) return false;
  await scratch.must('DELETE', 'annotated');
  await scratch.must('PUT', 'annotated', { body: 'x' });
  return (await countAt('annotated')) === 0;
}

/** Whether locks block every kind of change, can be shared, cover a folder's members, and are checked in `If`. */
export async function keepsLocks(scratch: Scratch): Promise<boolean> {
  const held: [name: string, token: string][] = [];
  async function lock(name: string, scope: 'exclusive' | 'shared'): Promise<string | undefined> {
    const headers = { depth: name.endsWith('/') ? 'infinity' : '0', timeout: 'Second-60' };
    const answer = await scratch.send('LOCK', name, { headers, body: writeLockinfo({ scope }) });
    const token = answer.ok ? answer.headers['lock-token'] : undefined;
    if (typeof token !== 'string') return undefined;
    held.push([name, token]);
    return token;
  }
  const put = async (name: string, condition?: string): Promise<number> =>
    (await scratch.send('PUT', name, { body: 'x', headers: condition ? { if: condition } : {} })).status;
  const isLocked = async (method: string, name: string, body?: string): Promise<boolean> =>
    (await scratch.send(method, name, { body })).status === 423;

  async function onFile(): Promise<boolean> {
    await scratch.must('PUT', 'locked', { body: 'x' });
    const token = await lock('locked', 'exclusive');
    return (
      token !== undefined &&
      (await scratch.stat('locked', ASK_LOCKS))?.locks?.length === 1 &&
      (await isLocked('PUT', 'locked', 'x')) &&
      (await isLocked('DELETE', 'locked')) &&
      (await isLocked('PROPPATCH', 'locked', SET_SAMPLES)) &&
      (await scratch.transfer('MOVE', 'locked', 'locked-moved')).status === 423 &&
      (await lock('locked', 'shared')) === undefined &&
      (await put('locked', `(${token.replace('>', 'x>')}) (Not <DAV:no-lock>)`)) >= 400 &&
      (await put('locked', '(<DAV:no-lock>)')) === 412 &&
      (await put('locked', `(${token})`)) < 300
    );
  }

  async function shared(): Promise<boolean> {
    const tokens = [await lock('shared', 'shared'), await lock('shared', 'shared')];
    return (
      !tokens.includes(undefined) && (await put('shared')) === 423 && (await put('shared', `(${tokens[0]})`)) < 300
    );
  }

  async function onFolder(): Promise<boolean> {
    await scratch.must('MKCOL', 'locked-folder/');
    await scratch.must('PUT', 'locked-folder/member', { body: 'x' });
    const token = await lock('locked-folder/', 'exclusive');
    const refresh = { headers: { if: `(${token})`, timeout: 'Second-60' } };
    return (
      token !== undefined &&
      (await put('locked-folder/member')) === 423 &&
      (await put('locked-folder/member', `<${scratch.urlOf('locked-folder/')}> (${token})`)) < 300 &&
      (await scratch.send('LOCK', 'locked-folder/member', refresh)).ok
    );
  }

  try {
    return (await onFile()) && (await shared()) && (await onFolder());
  } finally {
    for (const [name, token] of held) await scratch.send('UNLOCK', name, { headers: { 'lock-token': token } });
  }
}
