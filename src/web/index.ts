import cookie from '@fastify/cookie';
import formbody from '@fastify/formbody';
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { notFound, publicError, sendJsonError } from '../lib/error-replies.ts';
import { SidecarError } from '../lib/errors.ts';
import { APP, webAppRoutes } from './app/routes.ts';
import { assetRoutes } from './assets.ts';
import { Cookies } from './cookies.ts';
import { adminGuard, publicGuard, START_LINK, userGuard } from './guards.ts';
import { activityPages } from './pages/activity.ts';
import { adminPages } from './pages/admin.ts';
import { alertPages } from './pages/alerts.ts';
import { appPasswordPages } from './pages/app-passwords.ts';
import { connectPages } from './pages/connect.ts';
import { contactPages } from './pages/contacts.ts';
import { copyPages } from './pages/copies.ts';
import { filePages } from './pages/files.ts';
import { inboxPages } from './pages/inbox.ts';
import { invitationPages } from './pages/invitation.ts';
import { openAppPages } from './pages/open-app.ts';
import { receivedSharePages } from './pages/received-share.ts';
import { secondFactorPages } from './pages/second-factor.ts';
import { sentPages } from './pages/sent.ts';
import { settingsPages } from './pages/settings.ts';
import { sharePages } from './pages/share.ts';
import { signInPages } from './pages/sign-in.ts';
import { sshKeyPages } from './pages/ssh-keys.ts';
import { totpPages } from './pages/totp.ts';
import { trashPages } from './pages/trash.ts';
import { pagePolicy } from './policy.ts';
import { PageRequest } from './request.ts';
import { createRouter, problemPage } from './router.ts';
import type { Services } from './services.ts';
import { UI } from './urls.ts';
import { inPlainWords } from './view/advice.ts';

const MAX_FORM_BYTES = 64 * 1024;

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': pagePolicy(),
  // Two pages have an invite's token in their URL, which must not leak through Referer.
  'referrer-policy': 'strict-origin',
  'x-content-type-options': 'nosniff',
};

/** Puts an error into plain words, because the upload panel shows its message and hint as they are. */
function forUploadPanel(error: unknown): unknown {
  if (!(error instanceof SidecarError)) return error;
  const { message, advice, detail } = inPlainWords(error);
  const hint = typeof advice === 'string' ? advice : undefined;
  return new SidecarError(error.status, error.code, message, { detail, ...error.details, hint });
}

/** For errors outside a page handler: a bug, a body that cannot be read, or an address that names no page. */
async function showError({ settings }: Services, error: unknown, reply: FastifyReply): Promise<void> {
  const { method, note, url } = reply.request;
  reply.removeHeader('content-disposition').removeHeader('content-length');
  if (method === 'PUT') return sendJsonError(forUploadPanel(error), reply.request, reply);
  const request = new PageRequest(reply, { settings, cookies: new Cookies(reply, settings.current), csrf: '' });
  note.error = error;
  // Users of the web app have no account here, so they get no link to "My files".
  await request.show(problemPage(publicError(error, note), !url.startsWith(`${APP}/`) && START_LINK));
}

export async function webRoutes(server: FastifyInstance, services: Services): Promise<void> {
  server.removeAllContentTypeParsers();
  // An upload is read by its handler, as a stream, once the user has been let in.
  server.addContentTypeParser('application/octet-stream', (_request, _body, done) => done(null));
  await server.register(formbody, { bodyLimit: MAX_FORM_BYTES });
  const formerKeys = services.masterKey.formerKeys('web cookies').map(({ key }) => key);
  await server.register(cookie, { secret: [services.masterKey.derive('web cookies'), ...formerKeys] });
  server.addHook('onRequest', async (_request, reply) => void reply.headers(HEADERS));
  server.setErrorHandler((error: FastifyError, _request: FastifyRequest, reply) => showError(services, error, reply));

  for (const start of ['/', UI, `${UI}/`]) server.get(start, (_request, reply) => reply.redirect(`${UI}/files`, 303));
  server.get(`${UI}/*`, () => Promise.reject(notFound()));
  assetRoutes(server);

  const anyone = createRouter(server, UI, publicGuard(services));
  const users = createRouter(server, UI, userGuard(services));
  signInPages(anyone, users, services);
  secondFactorPages(server, services);
  invitationPages(anyone, users, services);
  for (const pages of [
    filePages,
    trashPages,
    sharePages,
    sentPages,
    activityPages,
    inboxPages,
    receivedSharePages,
    copyPages,
  ])
    pages(users, services);
  for (const pages of [alertPages, contactPages, settingsPages, connectPages, appPasswordPages, sshKeyPages, totpPages])
    pages(users, services);
  adminPages(createRouter(server, `${UI}/admin`, adminGuard(services)), services);
  if (services.settings.current.webapp.enabled) {
    openAppPages(anyone, users, services);
    webAppRoutes(server, services);
  }
}
