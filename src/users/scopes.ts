import { READ_METHODS } from '../dav/request.ts';
import { SidecarError } from '../lib/errors.ts';

/** Where an app password works: `/ocm/files/`, `/ocm/received/` and the management API. */
export const SCOPES = ['files', 'received', 'manage'] as const;
export type Scope = (typeof SCOPES)[number];

export const DEFAULT_SCOPES: readonly Scope[] = ['received', 'manage'];

/** What an app password is limited to. Other credentials have neither field. */
interface Reach {
  readonly scopes?: readonly Scope[];
  readonly readOnly?: boolean;
}

export function requireScope({ scopes, readOnly }: Reach, scope: Scope, method: string): void {
  if (scopes && !scopes.includes(scope)) {
    throw new SidecarError(403, 'out_of_scope', `This app password does not have the scope "${scope}".`, {
      hint: 'Make one that does, in the settings at /ocm/ui/.',
    });
  }
  if (readOnly && !READ_METHODS.includes(method)) {
    throw new SidecarError(403, 'read_only_password', 'This app password is read-only.', {
      hint: 'Make one that may write, in the settings at /ocm/ui/.',
    });
  }
}
