import type { FastifyInstance } from 'fastify';
import type { Services } from '../../http/services.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { SignIn } from '../../users/index.ts';
import { Cookies } from '../cookies.ts';
import { door, type Gate } from '../door.ts';
import { START_LINK } from '../gates.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { field, form, submitOrCancel } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { fieldsOf, type Page, Visit } from '../visit.ts';
import { enter } from './sign-in.ts';

type CodeVisit = Visit & { readonly signIn: SignIn };

/** The one door that takes a sign-in whose code is still owed. */
function codeGate({ users, settings }: Services): Gate<CodeVisit> {
  return {
    async admit(reply) {
      const cookies = new Cookies(reply, settings.current);
      const signIn = await users.signIns.find(cookies.get('sign-in'));
      if (signIn) return Object.assign(new Visit(reply, { settings, cookies, csrf: signIn.csrfToken }), { signIn });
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

async function secondFactorPage(visit: CodeVisit, { users }: Services, problem?: SidecarError): Promise<Page> {
  const { next } = visit.query;
  const { user, method } = visit.signIn;
  let content: Content;
  if ((await users.totp.status(user)).enabled) {
    const fields = [codeField(ANY_CODE), submitOrCancel('Continue', `${UI}/sign-in`)];
    content = form(visit.csrf, withQuery(`${UI}/second-factor`, { next }), fields);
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
  const pages = door(server, UI, codeGate(services));

  pages.get('/second-factor', async (visit) => visit.show(await secondFactorPage(visit, services)));

  pages.post('/second-factor', (visit) =>
    visit.submit(
      async () => {
        const signIn = await services.users.signIns.withCode(
          visit.signIn.token,
          visit.form.code ?? '',
          visit.request.note,
        );
        await enter(visit, signIn, visit.query.next);
      },
      (problem) => secondFactorPage(visit, services, problem),
    ),
  );
}
