import { SidecarError } from '../../lib/errors.ts';
import type { SignIn } from '../../users/index.ts';
import { ATTEMPT_MS } from '../../users/oidc/index.ts';
import type { UserRequest } from '../guards.ts';
import type { Page, PageRequest } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { currentSignIn } from '../session.ts';
import { ownPage, UI, withQuery } from '../urls.ts';
import { dialog, problemNotice } from '../view/components.ts';
import { field, form } from '../view/forms.ts';
import { html } from '../view/html.ts';

function signInPage(request: PageRequest, { settings }: Services, problem?: SidecarError): Page {
  const { oidc, signIn } = settings.current;
  const { next } = request.query;
  const withCode = request.query.with === 'code';
  const { user } = request.form;
  const passwordForm = form(request.csrf, withQuery(`${UI}/sign-in`, { next, with: request.query.with }), [
    field({
      name: 'user',
      label: 'User name',
      value: user,
      attributes: html`autocomplete="username" ${!user && !oidc && html`autofocus`}`,
    }),
    field({
      name: 'password',
      label: withCode ? 'Admin code' : 'Password',
      type: 'password',
      help: withCode ? 'It works once, within ten minutes.' : 'The one that you use for your files on this server.',
      attributes: html`autocomplete="current-password" ${user && html`autofocus`}`,
    }),
    html`<button class="${oidc ? 'plain' : 'primary'}">Sign in</button>`,
  ]);
  const lead = next?.startsWith(`${UI}/accept-invite`)
    ? 'Sign in to answer the invite. You will be asked before it is accepted.'
    : request.cookies.get('form')
      ? 'Your session has ended. Sign in again, and what you typed will still be there.'
      : 'Share your files with people on other servers, and open theirs.';
  const content = [
    html`<p class="muted">${lead}</p>`,
    problemNotice(problem),
    oidc &&
      html`<a class="button primary" href="${withQuery(`${UI}/oidc/start`, { next })}">Sign in with ${oidc.label}</a>`,
    oidc && signIn.passwords && html`<p class="or muted">or</p>`,
    (signIn.passwords || withCode) && passwordForm,
    !signIn.passwords &&
      !oidc &&
      !withCode &&
      html`<p>Your organisation’s sign-in did not say who you are. Reload the page, and tell the operator if it goes on.</p>`,
  ];
  return { title: 'Sign in', content: dialog('Sign in', content) };
}

/** Sets the session's cookie, and redirects to `next`, or first to the second factor if the user has one. */
export function enter(request: PageRequest, signIn: SignIn, next: string | undefined): Promise<void> {
  request.cookies.set('sign-in', signIn.token);
  return request.redirect(signIn.state === 'needs-code' ? withQuery(`${UI}/second-factor`, { next }) : ownPage(next));
}

export function signInPages(anyone: Router<PageRequest>, signedIn: Router<UserRequest>, services: Services): void {
  const { signIns, oidc } = services.users;

  async function goToProvider(request: PageRequest, again: { stepUp?: SignIn; confirm?: SignIn } = {}): Promise<void> {
    if (!services.settings.current.oidc)
      throw new SidecarError(404, 'oidc_off', 'This server has no identity provider.');
    const { url, attempt } = await oidc.begin({ returnTo: ownPage(request.query.next), ...again });
    request.cookies.set('oidc', attempt, ATTEMPT_MS / 1000);
    await request.redirect(url);
  }

  anyone.get('/sign-in', async (request) => {
    const current = await currentSignIn(services, request.http, request.cookies);
    await (current?.state === 'signed-in'
      ? request.redirect(ownPage(request.query.next))
      : request.show(signInPage(request, services)));
  });

  anyone.post('/sign-in', (request) => {
    const { user = '', password = '' } = request.form;
    return request.submit(
      async () =>
        enter(request, await signIns.withPassword(user.trim(), password, request.http.note), request.query.next),
      (problem) => signInPage(request, services, problem),
    );
  });

  anyone.get('/oidc/start', (request) => goToProvider(request));
  signedIn.get('/oidc/step-up', (request) => goToProvider(request, { stepUp: request.signIn }));
  signedIn.get('/oidc/confirm', (request) => goToProvider(request, { confirm: request.signIn }));

  anyone.get('/oidc/callback', (request) => {
    const { url, note } = request.http;
    const query = new URL(url, services.settings.current.publicUrl).search.slice(1);
    return request.submit(
      async () => {
        const { signIn, returnTo } = await oidc.finish(query, request.cookies.take('oidc'), note);
        await enter(request, signIn, returnTo);
      },
      (problem) => signInPage(request, services, problem),
    );
  });

  signedIn.post('/sign-out', async (request) => {
    await signIns.end(request.identity.user, request.identity.signInId ?? '', request.http.note);
    request.cookies.take('sign-in');
    await request.redirect(`${UI}/sign-in`, 'You are signed out.');
  });
}
