import type { CopiesTables } from './copies/tables.ts';
import type { ChangesTables } from './folder-etags/tables.ts';
import type { MetadataTables } from './metadata/tables.ts';
import type { PeersTables } from './peers/tables.ts';
import type { SharingTables } from './sharing/tables.ts';
import type { StoreTables } from './store/tables.ts';
import type { TrashTables } from './trash/tables.ts';
import type { UploadsTables } from './uploads/tables.ts';
import type { SignInAttemptsRow, UsersTables } from './users/tables.ts';
import type { WritesTables } from './writes/tables.ts';

interface InstallationTables {
  /** Single values, such as the schema's version and the master key's fingerprint. */
  installation: { name: string; value: string };
  mails: MailRow;
  signInAttempts: SignInAttemptsRow;
}

export type Tables = PeersTables &
  SharingTables &
  UsersTables &
  StoreTables &
  ChangesTables &
  UploadsTables &
  CopiesTables &
  MetadataTables &
  WritesTables &
  TrashTables &
  InstallationTables;

export interface MailRow {
  id: string;
  user: string;
  /** Each kind has its own hourly limits. */
  kind: 'share' | 'alert';
  /** Sealed. Null once the mail has been given up: the row stays for a while, so that the operator sees it. */
  message: string | null;
  attempts: number;
  dueAt: number;
  lastError: string | null;
  createdAt: number;
}
