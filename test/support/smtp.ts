import { once } from 'node:events';
import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { cleanUpLater } from './cleanup.ts';

/** A mail server on loopback that wants a login and keeps what it is sent. It has TLS only with `key` and `cert`. */
export async function startSmtp(tls = {}) {
  const smtp = { mails: [], logins: 0, refusing: false, greeting: '' };
  const server = new SMTPServer({
    ...tls,
    disabledCommands: tls.key ? [] : ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 100,
    onAuth({ username, password }, _session, done) {
      smtp.logins += 1;
      done(password === 'smtp-password' ? null : new Error('wrong login'), { user: username });
    },
    onRcptTo(_address, { hostNameAppearsAs }, done) {
      smtp.greeting = hostNameAppearsAs;
      const responseCode = smtp.refusing === 'for now' ? 451 : 550;
      done(smtp.refusing ? Object.assign(new Error('mailbox full'), { responseCode }) : null);
    },
    async onData(stream, { envelope }, done) {
      smtp.mails.push({ ...(await simpleParser(stream)), recipients: envelope.rcptTo.map(({ address }) => address) });
      done();
    },
  });
  // A client that refuses the certificate hangs up in the handshake.
  server.on('error', () => {});
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => new Promise((resolve) => server.close(resolve)));
  const url = `${tls.secure ? 'smtps' : 'smtp'}://127.0.0.1:${server.server.address().port}`;
  const settings = { url, from: 'ocm@example.org', username: 'ocm', password: 'smtp-password', requireTls: false };
  return Object.assign(smtp, { settings });
}
