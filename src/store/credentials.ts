import type { Config } from '../config/schema.ts';
import { type Login, serviceLogin } from './login.ts';

/**
 * Runs `send` with the login that acts for one user, or throws if there is none. `audience` is the share's id if the
 * request comes from a share's recipient.
 */
export type Credentials = <Answer>(
  audience: string | undefined,
  send: (login: Login) => Promise<Answer>,
) => Promise<Answer>;

export function serviceCredentials(config: Config['store'], user: string): Credentials {
  const login = serviceLogin(config, user);
  return (_, send) => send(login);
}
