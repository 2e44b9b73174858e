export type SharingTables = Record<never, never>;
