export type { Received, WebAppEntry } from './types.ts';
