export const MESSAGE_TYPES = ['share', 'notification', 'invite-accepted'] as const;
export type MessageType = (typeof MESSAGE_TYPES)[number];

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
