export type PeersTables = Record<never, never>;
