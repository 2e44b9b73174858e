import type { Services } from '../../http/services.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { SignIn } from '../../users/index.ts';
import { ATTEMPT_MS } from '../../users/oidc/index.ts';
import type { Door } from '../door.ts';
import type { UserVisit } from '../gates.ts';
import { ownPage, UI, withQuery } from '../urls.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { field, form } from '../view/forms.ts';
import { html } from '../view/html.ts';
import type { Page, Visit } from '../visit.ts';

function signInPage(visit: Visit, { settings }: Services, problem?: SidecarError): Page {
  const { oidc, signIn } = settings.current;
  const { next } = visit.query;
  const { user } = visit.form;
  const passwordForm = form(visit.csrf, withQuery(`${UI}/sign-in`, { next }), [
    field({
      name: 'user',
      label: 'User name',
      value: user,
      attributes: html`autocomplete="username" ${!user && !oidc && html`autofocus`}`,
    }),
    field({
      name: 'password',
      label: 'Password',
      type: 'password',
      help: 'The one that you use for your files on this server.',
      attributes: html`autocomplete="current-password" ${user && html`autofocus`}`,
    }),
    html`<button class="${oidc ? 'plain' : 'primary'}">Sign in</button>`,
  ]);
  const lead = next?.startsWith(`${UI}/accept-invite`)
    ? 'Sign in to answer the invite. You will be asked before it is accepted.'
    : 'Share your files with people on other servers, and open theirs.';
  const content = [
    html`<p class="muted">${lead}</p>`,
    problemNotice(problem),
    oidc &&
      html`<a class="button primary" href="${withQuery(`${UI}/oidc/start`, { next })}">Sign in with ${oidc.label}</a>`,
    oidc && signIn.passwords && html`<p class="or muted">or</p>`,
    signIn.passwords && passwordForm,
  ];
  return { title: 'Sign in', content: dialog('Sign in', content) };
}

/** Hands the browser its new sign-in, and sends it on to `next` or to the step that is still owed. */
export function enter(visit: Visit, signIn: SignIn, next: string | undefined): Promise<void> {
  visit.cookies.set('sign-in', signIn.token);
  return visit.redirect(signIn.state === 'needs-code' ? withQuery(`${UI}/second-factor`, { next }) : ownPage(next));
}

export function signInPages(anyone: Door<Visit>, signedIn: Door<UserVisit>, services: Services): void {
  const { signIns, oidc } = services.users;

  async function goToProvider(visit: Visit, stepUp?: SignIn): Promise<void> {
    if (!services.settings.current.oidc)
      throw new SidecarError(404, 'oidc_off', 'This server has no identity provider.');
    const { url, attempt } = await oidc.begin({ returnTo: ownPage(visit.query.next), stepUp });
    visit.cookies.set('oidc', attempt, ATTEMPT_MS / 1000);
    await visit.redirect(url);
  }

  anyone.get('/sign-in', async (visit) => {
    const current = await signIns.find(visit.cookies.get('sign-in'));
    await (current?.state === 'signed-in'
      ? visit.redirect(ownPage(visit.query.next))
      : visit.show(signInPage(visit, services)));
  });

  anyone.post('/sign-in', (visit) => {
    const { user = '', password = '' } = visit.form;
    return visit.submit(
      async () => enter(visit, await signIns.withPassword(user.trim(), password, visit.request.note), visit.query.next),
      (problem) => signInPage(visit, services, problem),
    );
  });

  anyone.get('/oidc/start', (visit) => goToProvider(visit));
  signedIn.get('/oidc/step-up', (visit) => goToProvider(visit, visit.signIn));

  anyone.get('/oidc/callback', (visit) => {
    const { url, note } = visit.request;
    const query = new URL(url, services.settings.current.publicUrl).search.slice(1);
    return visit.submit(
      async () => {
        const { signIn, returnTo } = await oidc.finish(query, visit.cookies.take('oidc'), note);
        await enter(visit, signIn, returnTo);
      },
      (problem) => signInPage(visit, services, problem),
    );
  });

  signedIn.post('/sign-out', async (visit) => {
    await signIns.end(visit.signIn.token, visit.request.note);
    visit.cookies.take('sign-in');
    await visit.redirect(`${UI}/sign-in`, 'You are signed out.');
  });
}
