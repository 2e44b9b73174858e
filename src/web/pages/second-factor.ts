import type { FastifyInstance } from 'fastify';
import type { SidecarError } from '../../lib/errors.ts';
import type { SignIn } from '../../users/index.ts';
import { Cookies } from '../cookies.ts';
import { fieldsOf } from '../fields.ts';
import { START_LINK } from '../guards.ts';
import { type Page, PageRequest } from '../request.ts';
import { createRouter, type Guard } from '../router.ts';
import type { Services } from '../services.ts';
import { currentSignIn } from '../session.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { field, form, submitOrCancel } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { enter } from './sign-in.ts';

type CodeRequest = PageRequest & { readonly signIn: SignIn };

/** The only guard that admits a user who has given their password but not yet their code. */
function codeGuard(services: Services): Guard<CodeRequest> {
  const { settings } = services;
  return {
    async admit(reply) {
      const cookies = new Cookies(reply, settings.current);
      const signIn = await currentSignIn(services, reply.request, cookies);
      if (signIn)
        return Object.assign(new PageRequest(reply, { settings, cookies, csrf: signIn.csrfToken }), { signIn });
      await reply.redirect(withQuery(`${UI}/sign-in`, { next: fieldsOf(reply.request.query).next }), 303);
      return undefined;
    },
    wayOut: () => START_LINK,
  };
}

export function codeField(help: string): Html {
  return field({ name: 'code', label: 'Code', help, attributes: html`autocomplete="one-time-code" autofocus` });
}

export const ANY_CODE = 'The six digits in your authenticator app, or one of your recovery codes.';

async function secondFactorPage(request: CodeRequest, { users }: Services, problem?: SidecarError): Promise<Page> {
  const { next } = request.query;
  const { user, method } = request.signIn;
  let content: Content;
  if ((await users.totp.status(user)).enabled) {
    const fields = [codeField(ANY_CODE), submitOrCancel('Continue', `${UI}/sign-in`)];
    content = form(request.csrf, withQuery(`${UI}/second-factor`, { next }), fields);
  } else {
    const stepUp = withQuery(`${UI}/oidc/step-up`, { next });
    const setUp = withQuery(`${UI}/settings/totp`, { next });
    content = html`<p>This needs a second factor, and you signed in without one.</p>
      <div class="actions">
        ${method === 'oidc' && html`<a class="button primary" href="${stepUp}">Sign in again with a second factor</a>`}
        <a class="button" href="${setUp}">Set up an authenticator app</a>
        <a class="button" href="${UI}/inbox">Cancel</a>
      </div>`;
  }
  return { title: 'Second factor', content: dialog('Confirm that it is you', [problemNotice(problem), content]) };
}

export function secondFactorPages(server: FastifyInstance, services: Services): void {
  const pages = createRouter(server, UI, codeGuard(services));

  pages.get('/second-factor', async (request) => request.show(await secondFactorPage(request, services)));

  pages.post('/second-factor', (request) =>
    request.submit(
      async () => {
        const signIn = await services.users.signIns.withCode(
          request.signIn.token,
          request.form.code ?? '',
          request.http.note,
        );
        await enter(request, signIn, request.query.next);
      },
      (problem) => secondFactorPage(request, services, problem),
    ),
  );
}
