import type { Sql } from '../database.ts';
import { LIVE_STATES } from './sent.ts';
import type { SentShareRow } from './tables.ts';

/** The alerts that make sense only while their share is live. */
const OF_LIVE_SHARES = ['share-expiring', 'share-held', 'share-orphaned', 'share-over-quota'] as const;
type Kind = (typeof OF_LIVE_SHARES)[number];

export function expiringUnannounced(sql: Sql, before: number, limit: number): Promise<SentShareRow[]> {
  const announced = sql.selectFrom('alerts').select('subject').where('kind', '=', 'share-expiring');
  const live = sql.selectFrom('sentShares').selectAll().where('state', 'in', LIVE_STATES);
  return live.where('expiresAt', '<', before).where('id', 'not in', announced).limit(limit).execute();
}

export function outdatedShareAlerts(sql: Sql, soon: number, limit: number): Promise<{ kind: Kind; subject: string }[]> {
  return sql
    .selectFrom('alerts')
    .leftJoin('sentShares', 'sentShares.id', 'alerts.subject')
    .select(['kind', 'subject'])
    .where('kind', 'in', OF_LIVE_SHARES)
    .where((where) =>
      where.or([
        where('state', 'is', null),
        where('state', 'not in', LIVE_STATES),
        where('kind', '=', 'share-expiring').and(where('expiresAt', 'is', null).or('expiresAt', '>=', soon)),
      ]),
    )
    .limit(limit)
    .$narrowType<{ kind: Kind }>()
    .execute();
}

export async function deleteOldAlerts(sql: Sql, before: number): Promise<void> {
  await sql.deleteFrom('alerts').where('createdAt', '<', before).execute();
}
