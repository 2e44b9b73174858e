import type { Server } from '../../ocm/address.ts';
import type { InviteAcceptance } from '../../ocm/invite.ts';
import type { Notification } from '../../ocm/notification.ts';
import type { Share } from '../../ocm/share.ts';

export const MESSAGE_TYPES = ['share', 'notification', 'invite-accepted'] as const;
export type MessageType = (typeof MESSAGE_TYPES)[number];

/** A message is stored in a neutral form, and is translated into the peer's dialect at each delivery or replay. */
export type Message =
  | { readonly type: 'share'; readonly share: Share }
  | { readonly type: 'notification'; readonly notification: Notification }
  | { readonly type: 'invite-accepted'; readonly acceptance: InviteAcceptance };

export interface Outgoing {
  readonly server: Server;
  readonly message: Message;
  readonly user?: string;
  /** Messages about one share are delivered in order. So are one user's other messages to one peer. */
  readonly shareId?: string;
}

export type Delivery =
  | { readonly outcome: 'delivered'; readonly status: number; readonly body: unknown }
  | { readonly outcome: 'refused'; readonly status: number; readonly body: unknown; readonly reason: string }
  | { readonly outcome: 'waiting'; readonly reason: string };

export type Settlement = Exclude<Delivery, { outcome: 'waiting' }>;

/** A message that has not been delivered yet. It holds no secret. Times are milliseconds since 1970. */
export interface WaitingMessage {
  readonly id: string;
  readonly peer: string;
  readonly type: MessageType;
  /** `share`, `invite-accepted`, or the notification's type. */
  readonly kind: string;
  readonly journalId: number;
  readonly user?: string;
  readonly shareId?: string;
  readonly attempts: number;
  readonly createdAt: number;
  readonly nextAttemptAt: number;
  readonly failingSince?: number;
  readonly lastError?: string;
}

export interface OutboxFilter {
  readonly id?: string;
  readonly user?: string;
  readonly peer?: string;
}

export interface OutboxStats {
  readonly depth: number;
  readonly oldestAgeSeconds: number;
}
