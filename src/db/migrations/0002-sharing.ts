import type { Kysely } from 'kysely';

type Column = 'text' | 'text?' | 'integer' | 'integer?' | 'bigint' | 'bigint?';

interface Table {
  readonly columns: Readonly<Record<string, Column>>;
  readonly key: string[];
  readonly unique?: string[][];
  readonly indexes?: string[][];
}

const TABLES: Readonly<Record<string, Table>> = {
  sentShares: {
    columns: {
      id: 'text',
      key: 'text',
      user: 'text',
      path: 'text',
      rootKey: 'text',
      name: 'text',
      isFolder: 'integer',
      shareWith: 'text',
      shareType: 'text',
      peer: 'text',
      server: 'text',
      state: 'text',
      reason: 'text?',
      write: 'integer',
      reshare: 'integer',
      viewOnly: 'integer',
      requireMfa: 'integer',
      requireToken: 'integer',
      protocols: 'text',
      secretHash: 'text',
      secret: 'text?',
      sshKeys: 'text',
      held: 'integer',
      parentId: 'text?',
      expiresAt: 'bigint?',
      createdAt: 'bigint',
      lastUsedAt: 'bigint?',
    },
    key: ['id'],
    unique: [['key'], ['secretHash']],
    indexes: [
      ['user', 'createdAt'],
      ['rootKey', 'shareWith'],
      ['peer', 'shareWith'],
      ['parentId'],
      ['state', 'expiresAt'],
    ],
  },
  receivedShares: {
    columns: {
      id: 'text',
      fingerprint: 'text',
      peer: 'text',
      server: 'text',
      providerId: 'text',
      owner: 'text',
      shareType: 'text',
      recipient: 'text',
      secretHash: 'text?',
      offer: 'text?',
      summary: 'text',
      state: 'text',
      reason: 'text?',
      signed: 'integer',
      numbered: 'integer',
      changeId: 'bigint',
      write: 'integer',
      reshare: 'integer',
      taken: 'integer',
      answered: 'integer',
      expiresAt: 'bigint?',
      createdAt: 'bigint',
      endedAt: 'bigint?',
    },
    key: ['id'],
    unique: [['fingerprint']],
    indexes: [
      ['providerId', 'peer'],
      ['peer', 'state', 'answered'],
      ['recipient', 'shareType', 'state', 'answered'],
      ['state', 'endedAt'],
    ],
  },
  inboxEntries: {
    columns: { shareId: 'text', user: 'text', state: 'text', folder: 'text', folderKey: 'text?' },
    key: ['shareId', 'user'],
    unique: [['user', 'folderKey']],
  },
  earlyNotices: {
    columns: {
      id: 'text',
      peer: 'text',
      providerId: 'text',
      secretHash: 'text?',
      change: 'text?',
      journalId: 'bigint?',
      createdAt: 'bigint',
    },
    key: ['id'],
    indexes: [['peer', 'providerId']],
  },
  messages: {
    columns: {
      id: 'text',
      peer: 'text',
      server: 'text',
      type: 'text',
      journalId: 'bigint',
      kind: 'text',
      lane: 'text',
      position: 'integer',
      user: 'text?',
      shareId: 'text?',
      body: 'text?',
      state: 'text',
      exposed: 'integer',
      spent: 'integer',
      attempts: 'integer',
      nextAttemptAt: 'bigint',
      failingSince: 'bigint?',
      lastStatus: 'integer?',
      lastError: 'text?',
      createdAt: 'bigint',
    },
    key: ['id'],
    unique: [['peer', 'type', 'journalId']],
    indexes: [
      ['lane', 'position'],
      ['state', 'peer', 'type', 'journalId'],
    ],
  },
  channels: {
    columns: {
      peer: 'text',
      type: 'text',
      lastJournalId: 'bigint',
      failures: 'integer',
      retryAt: 'bigint',
      throttled: 'integer',
      failingSince: 'bigint?',
      lastError: 'text?',
    },
    key: ['peer', 'type'],
  },
  followedPeers: {
    columns: {
      peer: 'text',
      server: 'text',
      dueAt: 'bigint',
      replayedAt: 'bigint',
      failures: 'integer',
      fullWanted: 'integer',
    },
    key: ['peer'],
  },
  journalCursors: { columns: { peer: 'text', type: 'text', journalId: 'bigint' }, key: ['peer', 'type'] },
  journalSeen: {
    columns: { peer: 'text', type: 'text', journalId: 'bigint', digest: 'text' },
    key: ['peer', 'type', 'journalId'],
  },
};

export async function up(db: Kysely<unknown>): Promise<void> {
  for (const [name, { columns, key, unique = [], indexes = [] }] of Object.entries(TABLES)) {
    let table = db.schema.createTable<string>(name).addPrimaryKeyConstraint(`${name}_pk`, key as never[]);
    for (const [column, type] of Object.entries(columns)) {
      const base = type.replace('?', '') as 'text' | 'integer' | 'bigint';
      table = table.addColumn(column, base, (built) => (type === base ? built.notNull() : built));
    }
    await table.execute();
    for (const on of [...unique, ...indexes]) {
      const index = db.schema
        .createIndex(`${name}_${on.join('_')}`)
        .on(name)
        .columns(on);
      await (unique.includes(on) ? index.unique() : index).execute();
    }
  }
}
