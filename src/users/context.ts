import type { Runtime } from '../db/runtime.ts';
import type { Accounts } from './accounts.ts';
import type { GuessThrottle } from './throttle.ts';

/** The services that every way of signing in uses. */
export interface UsersContext extends Runtime {
  readonly accounts: Accounts;
  readonly throttle: GuessThrottle;
}
