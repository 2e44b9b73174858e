import type { ColumnDefinitionBuilder, Kysely } from 'kysely';

const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();
const key = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull().primaryKey();

export async function up({ schema }: Kysely<unknown>): Promise<void> {
  await schema
    .createTable('accounts')
    .addColumn('user', 'text', key)
    .addColumn('folded', 'text', required)
    .addColumn('name', 'text')
    .addColumn('email', 'text')
    .addColumn('issuer', 'text')
    .addColumn('subject', 'text')
    .addColumn('providerMfa', 'integer', required)
    .addColumn('wantsMail', 'integer', required)
    .addColumn('createdAt', 'bigint', required)
    .addColumn('vouchedAt', 'bigint')
    .execute();
  await schema.createIndex('accountsByFolded').on('accounts').columns(['folded']).execute();
  await schema.createIndex('accountsBySubject').unique().on('accounts').columns(['issuer', 'subject']).execute();

  await schema
    .createTable('claimedGroups')
    .addColumn('user', 'text', required)
    .addColumn('name', 'text', required)
    .addColumn('expiresAt', 'bigint', required)
    .addPrimaryKeyConstraint('claimedGroupsKey', ['user', 'name'])
    .execute();
  await schema.createIndex('claimedGroupsByName').on('claimedGroups').columns(['name']).execute();

  await schema
    .createTable('signIns')
    .addColumn('id', 'text', key)
    .addColumn('user', 'text', required)
    .addColumn('method', 'text', required)
    .addColumn('mfa', 'integer', required)
    .addColumn('createdAt', 'bigint', required)
    .addColumn('expiresAt', 'bigint', required)
    .execute();
  await schema.createIndex('signInsByUser').on('signIns').columns(['user']).execute();

  await schema
    .createTable('appPasswords')
    .addColumn('id', 'text', key)
    .addColumn('hash', 'text', required)
    .addColumn('user', 'text', required)
    .addColumn('label', 'text', required)
    .addColumn('mfa', 'integer', required)
    .addColumn('createdAt', 'bigint', required)
    .addColumn('expiresAt', 'bigint')
    .addColumn('lastUsedAt', 'bigint')
    .execute();
  await schema.createIndex('appPasswordsByHash').unique().on('appPasswords').columns(['hash']).execute();
  await schema.createIndex('appPasswordsByUser').on('appPasswords').columns(['user']).execute();

  await schema
    .createTable('authenticators')
    .addColumn('user', 'text', key)
    .addColumn('sealedSecret', 'text', required)
    .addColumn('enabled', 'integer', required)
    .addColumn('startedBy', 'text', required)
    .addColumn('lastCounter', 'bigint', required)
    .addColumn('failures', 'integer', required)
    .addColumn('blockedUntil', 'bigint', required)
    .addColumn('createdAt', 'bigint', required)
    .execute();

  await schema
    .createTable('recoveryCodes')
    .addColumn('user', 'text', required)
    .addColumn('hash', 'text', required)
    .addPrimaryKeyConstraint('recoveryCodesKey', ['user', 'hash'])
    .execute();

  await schema
    .createTable('userSshKeys')
    .addColumn('id', 'text', key)
    .addColumn('user', 'text', required)
    .addColumn('publicKey', 'text', required)
    .addColumn('fingerprint', 'text', required)
    .addColumn('comment', 'text', required)
    .addColumn('createdAt', 'bigint', required)
    .execute();
  await schema
    .createIndex('userSshKeysByFingerprint')
    .unique()
    .on('userSshKeys')
    .columns(['user', 'fingerprint'])
    .execute();

  await schema
    .createTable('invites')
    .addColumn('id', 'text', key)
    .addColumn('tokenHash', 'text', required)
    .addColumn('user', 'text', required)
    .addColumn('label', 'text', required)
    .addColumn('createdAt', 'bigint', required)
    .addColumn('expiresAt', 'bigint', required)
    .addColumn('acceptedBy', 'text')
    .execute();
  await schema.createIndex('invitesByTokenHash').unique().on('invites').columns(['tokenHash']).execute();
  await schema.createIndex('invitesByUser').on('invites').columns(['user']).execute();

  await schema
    .createTable('contacts')
    .addColumn('user', 'text', required)
    .addColumn('address', 'text', required)
    .addColumn('userId', 'text', required)
    .addColumn('host', 'text', required)
    .addColumn('name', 'text', required)
    .addColumn('email', 'text', required)
    .addColumn('tokenHash', 'text', required)
    .addColumn('journaled', 'integer', required)
    .addColumn('createdAt', 'bigint', required)
    .addPrimaryKeyConstraint('contactsKey', ['user', 'address'])
    .execute();
  await schema.createIndex('contactsByAddress').on('contacts').columns(['address']).execute();
  await schema.createIndex('contactsByHost').on('contacts').columns(['host']).execute();

  await schema
    .createTable('quotas')
    .addColumn('name', 'text', key)
    .addColumn('used', 'integer', required)
    .addColumn('expiresAt', 'bigint', required)
    .execute();
}
