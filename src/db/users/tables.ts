export type UsersTables = Record<never, never>;
