import { startAlerts } from './alerts.ts';
import { startCleanUp } from './clean-up.ts';
import { type Contacts, createContacts } from './contacts/index.ts';
import type { Foundations } from './context.ts';
import { createEndpoints } from './endpoints.ts';
import { createInbox } from './inbox/index.ts';
import { Reception } from './inbox/receive.ts';
import type { Inbox } from './inbox/types.ts';
import { Follower } from './journal/follower.ts';
import { Outbox } from './outbox/index.ts';
import { removeGroup, removeUser } from './removals.ts';
import { shareRules } from './sent/follow.ts';
import { createSent } from './sent/index.ts';
import { LiveShares } from './sent/live-shares.ts';
import { followHomes } from './sent/roots.ts';
import { Tokens } from './sent/tokens.ts';
import type { SentShares } from './sent/types.ts';
import { Usage } from './sent/usage.ts';
import type { Endpoints, RemovalReport } from './types.ts';

export * from './inbox/types.ts';
export * from './outbox/types.ts';
export * from './sent/types.ts';
export * from './types.ts';

export interface Sharing {
  readonly sent: SentShares;
  readonly inbox: Inbox;
  readonly contacts: Contacts;
  readonly outbox: Pick<Outbox, 'list' | 'retry' | 'stats'>;
  readonly journal: Pick<Follower, 'sync'>;
  readonly endpoints: Endpoints;
  /** Revokes the user's shares, declines those they received, drops their contacts, and tells their peers. */
  removeUser(user: string): Promise<RemovalReport>;
  /** Ends the shares that a group received, and tells their senders. */
  removeGroup(group: string): Promise<RemovalReport>;
  start(): void;
  stop(): Promise<void>;
}

export async function createSharing(foundations: Foundations): Promise<Sharing> {
  const { db, masterKey } = foundations;
  const outbox = new Outbox(foundations);
  const contacts = createContacts({ ...foundations, outbox });
  const context = { ...foundations, outbox, contacts };
  const keys = {
    shares: new LiveShares(context),
    tokens: new Tokens(masterKey),
    usage: new Usage(foundations.workers),
  };
  await followHomes(context);
  context.writes.protect(shareRules(context));
  const reception = new Reception(context);
  const follower = new Follower(context, reception);
  const inbox = createInbox(context, reception);

  return {
    sent: createSent(context, keys),
    inbox,
    contacts,
    outbox,
    journal: follower,
    endpoints: createEndpoints(context, keys, reception, follower),
    removeUser: (user) => removeUser(context, user),
    removeGroup: (group) => removeGroup(context, group),

    start(): void {
      startCleanUp(context, keys.usage);
      startAlerts(context, inbox);
      outbox.start();
      follower.start();
    },

    async stop(): Promise<void> {
      await outbox.stop();
      await keys.usage.flush(db);
    },
  };
}
