import { isIP } from 'node:net';
import type { Config } from '../config/schema.ts';
import { bareHost } from '../lib/bare-host.ts';
import { trusting } from '../lib/trust.ts';
import type { MailMessage } from './templates.ts';

const SMTP_DEADLINE_MS = 15_000;
export const MAX_CONNECTIONS = 2;

export interface Smtp {
  send(to: string, message: MailMessage): Promise<void>;
  close(): void;
}

/**
 * Whether the server has refused this mail for good. A refused login or sender is retried, since the operator can fix
 * it.
 */
export function isFinalRefusal(error: unknown): boolean {
  const { command, responseCode = 0 } = error as { command?: string; responseCode?: number };
  return responseCode >= 500 && (command === 'RCPT TO' || command === 'DATA');
}

/**
 * The name for EHLO. Strict servers refuse an unqualified host name, and an IP address needs brackets (RFC 5321,
 * 4.1.3).
 */
function greetingName(publicUrl: string): string {
  const { hostname } = new URL(publicUrl);
  return isIP(hostname) ? `[${hostname}]` : hostname.replace('[', '[IPv6:');
}

export async function openSmtp(mail: NonNullable<Config['mail']>, siteName: string, publicUrl: string): Promise<Smtp> {
  const { createTransport } = await import('nodemailer');
  const url = new URL(mail.url);
  const secure = url.protocol === 'smtps:';
  const transport = createTransport({
    name: mail.ehloName ?? greetingName(publicUrl),
    pool: true,
    maxConnections: MAX_CONNECTIONS,
    host: bareHost(url),
    port: Number(url.port) || (secure ? 465 : 587),
    secure,
    requireTLS: mail.requireTls,
    tls: { secureContext: trusting('mail.caFile', mail.caFile) },
    auth: mail.username ? { user: mail.username, pass: mail.password } : undefined,
    connectionTimeout: SMTP_DEADLINE_MS,
    greetingTimeout: SMTP_DEADLINE_MS,
    socketTimeout: SMTP_DEADLINE_MS,
  });
  return {
    async send(to, { subject, text }): Promise<void> {
      const from = { name: siteName, address: mail.from };
      // Pass the address as an object, because nodemailer would split a string at commas into several recipients.
      const recipient = { name: '', address: to };
      await transport.sendMail({ from, to: recipient, subject, text, headers: { 'Auto-Submitted': 'auto-generated' } });
    },
    close: () => transport.close(),
  };
}
