import { readFileSync } from 'node:fs';
import type { Config } from '../config/schema.ts';
import { messageOf, SidecarError } from '../lib/errors.ts';
import type { Letter } from './templates.ts';

const SMTP_DEADLINE_MS = 15_000;
const MAX_CONNECTIONS = 2;

export interface Smtp {
  send(to: string, letter: Letter): Promise<void>;
  close(): void;
}

function readAuthorities(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new SidecarError(500, 'bad_certificate', `Cannot read \`mail.caFile\`: ${messageOf(error)}`);
  }
}

export async function openSmtp(mail: NonNullable<Config['mail']>, siteName: string): Promise<Smtp> {
  const { createTransport } = await import('nodemailer');
  const url = new URL(mail.url);
  const secure = url.protocol === 'smtps:';
  const transport = createTransport({
    pool: true,
    maxConnections: MAX_CONNECTIONS,
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port) || (secure ? 465 : 587),
    secure,
    requireTLS: mail.requireTls,
    tls: mail.caFile ? { ca: readAuthorities(mail.caFile) } : undefined,
    auth: mail.username ? { user: mail.username, pass: mail.password } : undefined,
    connectionTimeout: SMTP_DEADLINE_MS,
    greetingTimeout: SMTP_DEADLINE_MS,
    socketTimeout: SMTP_DEADLINE_MS,
  });
  return {
    async send(to, { subject, text }): Promise<void> {
      const from = { name: siteName, address: mail.from };
      // As an object, the address is never parsed into several.
      const recipient = { name: '', address: to };
      await transport.sendMail({ from, to: recipient, subject, text, headers: { 'Auto-Submitted': 'auto-generated' } });
    },
    close: () => transport.close(),
  };
}
