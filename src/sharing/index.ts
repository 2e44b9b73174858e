import type { Contacts } from './contacts/index.ts';
import type { Inbox } from './inbox/types.ts';
import type { OutboxFilter, OutboxStats, WaitingMessage } from './outbox/types.ts';
import type { SentShares } from './sent/types.ts';
import type { RemovalReport, SyncReport } from './types.ts';

export * from './inbox/types.ts';
export * from './outbox/types.ts';
export * from './sent/types.ts';
export * from './types.ts';

export interface Sharing {
  readonly sent: SentShares;
  readonly inbox: Inbox;
  readonly contacts: Contacts;
  readonly outbox: {
    list(filter: OutboxFilter): Promise<WaitingMessage[]>;
    /** Tries the matching messages now, and returns those that still wait. */
    retry(filter: OutboxFilter): Promise<WaitingMessage[]>;
    stats(): Promise<OutboxStats>;
  };
  readonly journal: {
    /** Replays the peer's whole journal now. */
    sync(host: string): Promise<SyncReport>;
  };
  /** Revokes the user's shares, declines those they received, drops their contacts, and tells their peers. */
  removeUser(user: string): Promise<RemovalReport>;
  start(): void;
  stop(): Promise<void>;
}
