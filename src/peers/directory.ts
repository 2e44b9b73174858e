import { createPublicKey } from 'node:crypto';
import type { FlattenedJWSInput, GeneralJWSInput } from 'jose';
import { z } from 'zod';
import { keyInput } from '../config/sections/peers.ts';
import { readServer } from '../ocm/address.ts';
import { displayText, isJsonObject, optional, readMessage } from '../ocm/message.ts';
import type { Federation, FederationServer } from './types.ts';

const MAX_DIRECTORY_SERVERS = 10_000;

const directorySchema = z.object({ federation: displayText, servers: z.array(z.unknown()).max(MAX_DIRECTORY_SERVERS) });
const serverSchema = z.object({ url: z.string(), displayName: optional(displayText) });

/** Reads a directory service's document: a JWS in any serialisation if there is a key, else plain JSON. */
export async function readDirectory(document: string, publicKey: string | undefined): Promise<Federation> {
  const text = publicKey === undefined ? document : await verifiedPayload(document.trim(), publicKey);
  const { federation, servers } = readMessage(directorySchema, JSON.parse(text));
  return { name: federation, servers: servers.flatMap(readEntry) };
}

async function verifiedPayload(document: string, publicKey: string): Promise<string> {
  const jose = await import('jose');
  const key = createPublicKey(keyInput(publicKey));
  const jws: unknown = document.startsWith('{') ? JSON.parse(document) : undefined;
  const { payload } = !isJsonObject(jws)
    ? await jose.compactVerify(document, key)
    : 'signatures' in jws
      ? await jose.generalVerify(jws as unknown as GeneralJWSInput, key)
      : await jose.flattenedVerify(jws as unknown as FlattenedJWSInput, key);
  return new TextDecoder().decode(payload);
}

/** An entry that cannot be read is skipped, so that the other servers still count. */
function readEntry(entry: unknown): FederationServer[] {
  const { url = '', displayName } = serverSchema.safeParse(entry).data ?? {};
  const server = readServer(url);
  return server
    ? [{ ...server, url: server.base ?? `https://${server.host}`, displayName: displayName ?? server.host }]
    : [];
}
