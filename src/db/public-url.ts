import type { Database, Sql } from './database.ts';
import { readValue, writeValue } from './installation.ts';
import { LIVE_STATES } from './sharing/sent.ts';

const MAX_REMEMBERED = 20;

/** Each `publicUrl` that the database has been used with, and from when, oldest first. */
type History = { readonly url: string; readonly since: number }[];

async function readHistory(sql: Sql): Promise<History> {
  return JSON.parse((await readValue(sql, 'publicUrl')) ?? '[]') as History;
}

export function rememberPublicUrl(db: Database, url: string): Promise<void> {
  return db.transaction(async ({ sql, lock }) => {
    await lock('publicUrl');
    const history = await readHistory(sql);
    if (history.at(-1)?.url === url) return;
    const longer = [...history, { url, since: history.length === 0 ? 0 : Date.now() }];
    await writeValue(sql, 'publicUrl', JSON.stringify(longer.slice(-MAX_REMEMBERED)));
  });
}

export interface Stranded {
  readonly message: string;
  readonly fix: string;
}

/** Says which live shares and contacts were made under another `publicUrl`. Their peers know only that address. */
export async function strandedBy(sql: Sql, publicUrl: string): Promise<Stranded[]> {
  const history = await readHistory(sql);
  const stranded: Stranded[] = [];
  for (const [index, { url, since }] of history.entries()) {
    if (url === publicUrl) continue;
    const until = history[index + 1]?.since ?? Number.MAX_SAFE_INTEGER;
    const count = async (table: 'sentShares' | 'receivedShares' | 'contacts'): Promise<number> => {
      const made = sql.selectFrom(table).where('createdAt', '>=', since).where('createdAt', '<', until);
      const live =
        table === 'contacts' ? made : made.where('state', 'in', table === 'sentShares' ? LIVE_STATES : ['live']);
      return (await live.select(({ fn }) => fn.countAll<number>().as('rows')).executeTakeFirstOrThrow()).rows;
    };
    const [sent, received, contacts] = [
      await count('sentShares'),
      await count('receivedShares'),
      await count('contacts'),
    ];
    if (sent + received + contacts === 0) continue;
    stranded.push({
      message: `\`publicUrl\` has changed, and peers still know this server as ${url}. Sent shares that they can no longer open: ${sent}. Received shares whose senders may refuse us, and cannot tell us of changes: ${received}. Contacts that must be invited again: ${contacts}.`,
      fix: `Set \`publicUrl\` back to ${url}, or end these shares and contacts and make them again.`,
    });
  }
  return stranded;
}
