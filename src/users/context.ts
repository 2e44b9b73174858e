import type { Runtime } from '../db/runtime.ts';
import type { Accounts } from './accounts.ts';
import type { GuessThrottle } from './throttle.ts';

/** What each way of signing in is built on. */
export interface UsersContext extends Runtime {
  readonly accounts: Accounts;
  readonly throttle: GuessThrottle;
}
