import { setTimeout as sleep } from 'node:timers/promises';
import {
  answerFullWanted,
  duePeers,
  findFollowed,
  follow,
  readCursor,
  seenDigest,
  updateFollowed,
  wantReplay,
} from '../../db/sharing/cursors.ts';
import { serverOf, serverText } from '../../db/sharing/server-column.ts';
import type { FollowedPeerRow } from '../../db/sharing/tables.ts';
import { messageOf, SidecarError } from '../../lib/errors.ts';
import { backoffMs, type Job } from '../../lib/jobs/index.ts';
import { parseServer, type Server } from '../../ocm/address.ts';
import { changing } from '../change.ts';
import type { Context, Origin } from '../context.ts';
import type { Reception } from '../inbox/receive.ts';
import { keepsJournal } from '../outbox/message.ts';
import type { MessageType } from '../outbox/types.ts';
import type { SyncReport } from '../types.ts';
import { digestOf, recordNumber } from './numbers.ts';
import { Replay } from './replay.ts';

const TICK_MS = 1000;
/**
 * A peer's journal is replayed at most this often, however many gaps it has, unless `journal.pollSeconds` is shorter.
 */
const MIN_REPLAY_INTERVAL_MS = 5000;
/** Anyone can make us poll their journal. Peers that our users have never written to therefore get a smaller queue. */
const FAMILIAR = { familiar: true, concurrency: 8, deadlineMs: 5 * 60_000 };
const UNFAMILIAR = { familiar: false, concurrency: 4, deadlineMs: 30_000 };
const SYNC_PATIENCE_MS = 60_000;

/** Keeps up with peers' journals: it notices gaps in their message numbers, polls, and replays what we missed. */
export class Follower {
  readonly #context: Context;
  readonly #reception: Reception;
  #queues: Job[] = [];

  constructor(context: Context, reception: Reception) {
    this.#context = context;
    this.#reception = reception;
  }

  /**
   * Applies a live message. Its journal number then either advances our cursor, or shows a gap and triggers a replay.
   */
  async take<Result>(
    { type, content }: { type: MessageType; content: object },
    origin: Origin,
    apply: (origin: Origin, isRepeat: boolean) => Promise<Result>,
  ): Promise<Result> {
    const { db, masterKey } = this.#context;
    const { server, journalId } = origin;
    if (journalId === undefined) {
      const result = await apply(origin, false);
      if (origin.signed && type === 'share') await this.#follow(server);
      return result;
    }
    const seen = { peer: server.host, type, journalId, digest: digestOf(masterKey, content) };
    const cursor = await readCursor(db.sql, seen);
    // Ignore an unsigned number that skips ahead, and replay. A forged high one would make every later change look old.
    if (origin.numberUnsigned && journalId > cursor + 1) {
      const result = await apply({ ...origin, journalId: undefined }, false);
      await this.#follow(server);
      await wantReplay(db.sql, server.host, false);
      return result;
    }
    const known = await seenDigest(db.sql, seen, journalId);
    const reused = known !== undefined && known !== seen.digest;
    const result = await apply({ ...origin, reused }, known === seen.digest);
    if (known === seen.digest) return result;

    await this.#follow(server);
    const wantsFull = reused || journalId <= cursor;
    const wanted = await changing(db, async ({ sql }) => {
      const replay = (await recordNumber(sql, seen)) || wantsFull;
      if (replay) await wantReplay(sql, server.host, wantsFull);
      return replay;
    });
    if (wanted) for (const queue of this.#queues) queue.wake();
    return result;
  }

  /** Replays a peer's whole journal now, after waiting for any replay that is under way. */
  async sync(host: string): Promise<SyncReport> {
    const { db, peers, jobs } = this.#context;
    const server = parseServer(host);
    peers.policy.check(server.host);
    if (!keepsJournal(await peers.discover(server))) {
      throw new SidecarError(409, 'no_journal', `${server.host} keeps no journal, so there is nothing to replay.`, {
        hint: `\`peer inspect ${server.host}\` shows what it offers.`,
      });
    }
    await this.#follow(server);
    const giveUp = performance.now() + SYNC_PATIENCE_MS;
    let report: SyncReport | undefined;
    const replay = async (): Promise<void> => {
      report = await this.#replay(server, true, FAMILIAR.deadlineMs, jobs.signal);
    };
    while (!(await db.exclusively(`replay ${server.host}`, replay)) && performance.now() < giveUp) await sleep(20);
    if (report) return report;
    throw new SidecarError(409, 'replay_running', `A replay of ${server.host} is still running.`, {
      hint: 'Try again later.',
    });
  }

  start(): void {
    const { db, jobs, settings } = this.#context;
    const interval = Math.min(MIN_REPLAY_INTERVAL_MS, settings.current.journal.pollSeconds * 1000);
    this.#queues = [FAMILIAR, UNFAMILIAR].map(({ familiar, concurrency, deadlineMs }) =>
      jobs.queue('the poll of journals', {
        pollMs: TICK_MS,
        concurrency,
        due() {
          const now = jobs.clock.now();
          return duePeers(db.sql, { familiar, now, replayedBefore: now - interval }, 2 * concurrency);
        },
        nameOf: (row) => `replay ${row.peer}`,
        run: (row, signal) => this.#poll(row, deadlineMs, signal),
      }),
    );
  }

  #nextPoll(): number {
    const { jobs, settings } = this.#context;
    return jobs.clock.now() + settings.current.journal.pollSeconds * 1000;
  }

  async #follow(server: Server): Promise<void> {
    const { db, peers } = this.#context;
    const peer = await peers.recall(server).catch(() => undefined);
    if (peer && keepsJournal(peer)) await follow(db.sql, server.host, serverText(server), this.#nextPoll());
  }

  async #poll(offered: FollowedPeerRow, deadlineMs: number, signal: AbortSignal): Promise<void> {
    const { db, peers, log, jobs } = this.#context;
    const row = await findFollowed(db.sql, offered.peer);
    // Skip the peer if another replica has polled it meanwhile.
    if (row?.replayedAt !== offered.replayedAt) return;
    const server = serverOf(row);
    // Record the replay before it starts, so that a gap which appears during it triggers another.
    await updateFollowed(db.sql, row.peer, { dueAt: this.#nextPoll(), replayedAt: jobs.clock.now() });
    try {
      if (!peers.policy.allows(row.peer) || !keepsJournal(await peers.recall(server))) return;
      // After a failure, read the new entries first. That still works if the journal is too large for a full replay.
      if (row.fullWanted === 0 || row.failures > 0) await this.#replay(server, false, deadlineMs, signal);
      if ((await findFollowed(db.sql, row.peer))?.fullWanted) await this.#replay(server, true, deadlineMs, signal);
      if (row.failures > 0) await updateFollowed(db.sql, row.peer, { failures: 0 });
    } catch (error) {
      if (signal.aborted) return;
      const asked = error instanceof SidecarError ? (error.details.retryAfterSeconds ?? 0) * 1000 : 0;
      const retryAt = Math.min(
        jobs.clock.now() + Math.max(asked, backoffMs(row.failures + 1, MIN_REPLAY_INTERVAL_MS)),
        this.#nextPoll(),
      );
      await updateFollowed(db.sql, row.peer, { dueAt: retryAt, failures: row.failures + 1 });
      log[row.failures === 0 ? 'warn' : 'debug']({ peer: row.peer, reason: messageOf(error) }, 'replay failed');
    }
  }

  async #replay(server: Server, full: boolean, deadlineMs: number, signal: AbortSignal): Promise<SyncReport> {
    const { db, log } = this.#context;
    const followed = await findFollowed(db.sql, server.host);
    const report = await new Replay(this.#context, this.#reception, server, { full, deadlineMs, signal }).run();
    if (full && followed) await answerFullWanted(db.sql, followed);
    if (report.applied + report.orphans > 0) log.info({ ...report, full }, 'replayed a journal');
    return report;
  }
}
