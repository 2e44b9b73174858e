import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { type Channel, exposeJournal, hasHeldMessage } from '../../db/sharing/messages.ts';
import { BoundedMap } from '../../lib/bounded-map.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { Peer } from '../../ocm/dialects.ts';
import { invalidField } from '../../ocm/message.ts';
import type { Foundations } from '../context.ts';
import { openMessage, wireBody } from '../outbox/message.ts';
import { MESSAGE_TYPES, type MessageType } from '../outbox/types.ts';
import { shareHeld } from '../sent/access.ts';
import type { Endpoints } from '../types.ts';
import { readNumber } from './numbers.ts';

const PAGE_ENTRIES = 500;
const MAX_COUNTED_PEERS = 10_000;
const MINUTE_MS = 60_000;

function parseQuery(url: string): { since: number; type: MessageType } {
  const query = new URL(url, 'http://localhost').searchParams;
  const only = (name: string): string | null => (query.getAll(name).length === 1 ? query.get(name) : null);
  const since = readNumber(only('since'));
  if (since === undefined) throw invalidField('since', 'must be one whole number, 0 or more');
  const type = MESSAGE_TYPES.find((each) => each === only('messageType'));
  if (!type) throw invalidField('messageType', `must be one of ${MESSAGE_TYPES.join(', ')}`);
  return { since, type };
}

/** Serves `GET /ocm/journal`, which streams the messages that we have sent to the calling peer. */
export function journalServer({ db, peers, masterKey, settings, jobs, workers }: Foundations): Endpoints['journal'] {
  const reads = new BoundedMap<string, { count: number; until: number }>(MAX_COUNTED_PEERS);

  const countRead = workers.inLeader('reads of the journal', (host: string) => {
    const known = reads.get(host);
    const minute = known && known.until > jobs.clock.now() ? known : { count: 0, until: jobs.clock.now() + MINUTE_MS };
    reads.set(host, minute);
    minute.count++;
    return { ...minute };
  });

  async function* entries(channel: Channel, since: number, peer: Peer): AsyncIterable<string> {
    let text = '{"entries":[';
    let separator = '';
    for (let after = since; ; ) {
      const page = await exposeJournal(db.sql, channel, after, PAGE_ENTRIES);
      for (const { journalId, body } of page) {
        after = journalId;
        const message = body === null ? {} : wireBody(openMessage(masterKey, body), peer, settings.host);
        if (!message) continue;
        text += separator + JSON.stringify({ journalId, message });
        separator = ',';
      }
      if (page.length < PAGE_ENTRIES) break;
      yield text;
      text = '';
      await countRead(channel.peer);
      await yieldToEventLoop();
    }
    yield `${text}]}`;
  }

  return async (request) => {
    const host = await peers.identify(request);
    request.note.peer = host;
    peers.policy.check(host);
    const { since, type } = parseQuery(request.url);
    const { count, until } = await countRead(host);
    if (count > settings.current.journal.requestsPerMinute) {
      const retryAfterSeconds = (until - jobs.clock.now()) / 1000;
      throw new SidecarError(429, 'too_many_replays', 'You have read the journal too often.', { retryAfterSeconds });
    }
    const channel = { peer: host, type };
    // Refuse while a share is held after a restore. Leaving it out would make the peer delete it as an orphan.
    if (await hasHeldMessage(db.sql, channel)) throw shareHeld();
    return entries(channel, since, await peers.recall({ host }));
  };
}
