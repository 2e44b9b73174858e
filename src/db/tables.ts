import type { CopiesTables } from './copies/tables.ts';
import type { ChangesTables } from './folder-etags/tables.ts';
import type { MailRow } from './mails.ts';
import type { MetadataTables } from './metadata/tables.ts';
import type { PeersTables } from './peers/tables.ts';
import type { SharingTables } from './sharing/tables.ts';
import type { StoreTables } from './store/tables.ts';
import type { UploadsTables } from './uploads/tables.ts';
import type { SignInAttemptsRow } from './users/sign-in-attempts.ts';
import type { UsersTables } from './users/tables.ts';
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
  InstallationTables;
