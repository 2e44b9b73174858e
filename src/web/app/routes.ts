import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { SidecarError } from '../../lib/errors.ts';
import type { Grant } from '../../sharing/index.ts';
import { browserRoutes } from '../browser/routes.ts';
import { Cookies } from '../cookies.ts';
import { fieldsOf } from '../fields.ts';
import { formToken, keepForm } from '../kept-form.ts';
import { sourcesFor } from '../policy.ts';
import { PageRequest } from '../request.ts';
import { createRouter, type Guard, problemPage } from '../router.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { html } from '../view/html.ts';

export const APP = `${UI}/app`;
const FILES = `${APP}/:id/files`;
/** The receiver's URL and the page to resume are kept in cookies, which hold 4 KiB. */
const MAX_KEPT_URL_LENGTH = 1024;
const RESUME_SECONDS = 60;

type AppRequest = PageRequest & { readonly grant: Grant };

function refused(): SidecarError {
  return new SidecarError(403, 'visit_ended', 'Your session here has ended, or never began.', {
    hint: 'Open the share again from your own server. In a frame, your browser may need a new tab instead.',
  });
}

function cookiesOf(reply: FastifyReply, { settings }: Services): Cookies {
  const { id = '' } = fieldsOf(reply.request.params);
  if (!/^[\w-]{1,128}$/.test(id)) throw refused();
  return new Cookies(reply, { publicUrl: settings.current.publicUrl, appPath: `${APP}/${id}` });
}

/** The share that `token` opens at this moment, if it is the one in the URL. */
async function grantOf(
  reply: FastifyReply,
  { sharing }: Services,
  token: string | undefined,
): Promise<Grant | undefined> {
  if (!token) return undefined;
  const { params, note } = reply.request;
  try {
    const { grant } = await sharing.sent.authoriseWebApp(token, note);
    return grant.key === fieldsOf(params).id ? grant : undefined;
  } catch (error) {
    if (error instanceof SidecarError && error.status === 401) return undefined;
    throw error;
  }
}

function receiverOrigins({ settings }: Services, { peer }: Grant): string[] {
  const schemes = settings.current.peers.plainHttp ? ['https', 'http'] : ['https'];
  return schemes.map((scheme) => new URL(`${scheme}://${peer}`).origin);
}

function turnAway(reply: FastifyReply, { settings }: Services, cookies: Cookies): Promise<void> {
  return new PageRequest(reply, { settings, cookies, csrf: '' }).show(problemPage(refused()));
}

/** Notes where to go on once the receiver has sent a new token. */
function keepRequest(http: FastifyRequest, cookies: Cookies): void {
  const keep = (name: 'resume' | 'download', url: string): void => {
    if (url.length <= MAX_KEPT_URL_LENGTH) cookies.set(name, url, RESUME_SECONDS);
  };
  const route = http.routeOptions.url ?? '';
  if (http.method === 'POST') keep('resume', keepForm(http, cookies));
  else if (/\/(files|new-folder|rename|delete)$/.test(route)) keep('resume', http.url);
  else if (route === `${FILES}/download`) {
    // The file's page starts the download. Going straight to it would leave the receiver's "Opening" page on show.
    keep('resume', http.url.replace('/files/download', '/files'));
    keep('download', http.url);
  }
}

/** The session is the access token itself. Each request checks it against the share, so it ends when either does. */
function appGuard(services: Services): Guard<AppRequest> {
  const { settings, masterKey } = services;
  return {
    async admit(reply) {
      const cookies = cookiesOf(reply, services);
      const token = cookies.get('token');
      const grant = await grantOf(reply, services, token);
      if (grant) {
        const download = reply.request.routeOptions.url === FILES && cookies.take('download');
        if (download) reply.header('refresh', `0; url=${download}`);
        const receiver = receiverOrigins(services, grant).flatMap(sourcesFor);
        // A form that is sent after the token has expired is redirected to the receiver.
        const allow = { framedBy: receiver, formTargets: receiver };
        return Object.assign(
          new PageRequest(reply, {
            settings,
            cookies,
            allow,
            csrf: formToken(masterKey.hash(`app ${token}`), masterKey.hash(`form owner of app ${grant.id}`)),
          }),
          {
            grant,
          },
        );
      }
      if (reply.request.method === 'PUT') {
        throw new SidecarError(403, 'visit_ended', 'Your session here has ended.', {
          hint: 'Try again. If that does not help, reload the page.',
        });
      }
      const back = cookies.get('back');
      keepRequest(reply.request, cookies);
      await (back ? reply.redirect(back, 303) : turnAway(reply, services, cookies));
      return undefined;
    },
    wayOut: ({ grant }) => html`<a class="button" href="${APP}/${grant.key}/files">Go to the share</a>`,
  };
}

/** Starts a session from a posted access token. The receiver's page posts it, so there is no CSRF token to check. */
async function enter(reply: FastifyReply, services: Services): Promise<void> {
  const { access_token: token = '', expired_session_redirect_uri: wanted = '' } = fieldsOf(reply.request.body);
  const cookies = cookiesOf(reply, services);
  const grant = await grantOf(reply, services, token);
  if (!grant) return turnAway(reply, services, cookies);
  const back = URL.parse(wanted);
  const toReceiver = back && receiverOrigins(services, grant).some((origin) => back.href.startsWith(`${origin}/`));
  cookies.set('token', token);
  cookies.set('back', toReceiver && back.href.length <= MAX_KEPT_URL_LENGTH ? back.href : '');
  await reply.redirect(cookies.take('resume') ?? `${APP}/${grant.key}/files`, 303);
}

/** Our file browser as the web app of a share that we sent. */
export function webAppRoutes(server: FastifyInstance, services: Services): void {
  const pages = createRouter(server, APP, appGuard(services));
  for (const path of ['/:id', '/:id/']) {
    server.post(APP + path, (_request, reply) => enter(reply, services));
    pages.get(path, (request) => request.redirect(`${APP}/${request.grant.key}/files`));
  }
  browserRoutes(pages, '/:id/files', async ({ grant }) => ({
    files: services.shareFiles.session(grant.id),
    base: `${APP}/${grant.key}/files`,
    name: grant.name,
    lead: `Shared by ${(await services.users.profile(grant.user)).name}`,
    viewOnly: grant.viewOnly,
  }));
}
