export type ChangesTables = Record<never, never>;
