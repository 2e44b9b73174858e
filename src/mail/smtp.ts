import { isIP } from 'node:net';
import type { Config } from '../config/schema.ts';
import { trusting } from '../lib/trust.ts';
import type { MailMessage } from './templates.ts';

const SMTP_DEADLINE_MS = 15_000;
export const MAX_CONNECTIONS = 2;

export interface Smtp {
  send(to: string, message: MailMessage): Promise<void>;
  close(): void;
}

/** Whether the server has refused this one mail for good. A refused login or sender is the operator's to mend. */
export function isFinalRefusal(error: unknown): boolean {
  const { command, responseCode = 0 } = error as { command?: string; responseCode?: number };
  return responseCode >= 500 && (command === 'RCPT TO' || command === 'DATA');
}

/** Strict servers refuse the machine's bare name. RFC 5321, section 4.1.3, says how to give an address. */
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
    host: url.hostname.replace(/^\[|\]$/g, ''),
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
      // As an object, the address is never parsed into several.
      const recipient = { name: '', address: to };
      await transport.sendMail({ from, to: recipient, subject, text, headers: { 'Auto-Submitted': 'auto-generated' } });
    },
    close: () => transport.close(),
  };
}
