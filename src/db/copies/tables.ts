export type CopiesTables = Record<never, never>;
