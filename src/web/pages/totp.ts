import type { SidecarError } from '../../lib/errors.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { ownPage, SETTINGS, withQuery } from '../urls.ts';
import { badge, copyable, dialog, problemNotice, section, warning } from '../view/components.ts';
import { count } from '../view/format.ts';
import { dialogLink, form, submitOrCancel } from '../view/forms.ts';
import { type Content, type Html, html } from '../view/html.ts';
import { confirmation, confirmed } from './confirm.ts';
import { ANY_CODE, codeField } from './second-factor.ts';

const TOTP = `${SETTINGS}/totp`;
const FEW_RECOVERY_CODES = 3;

export function totpSection({ enabled, recoveryCodesLeft }: { enabled: boolean; recoveryCodesLeft: number }): Html {
  const content = enabled
    ? html`<p>${badge('good', 'On')} You have ${count(recoveryCodesLeft, 'recovery code')} left.</p>
      ${recoveryCodesLeft < FEW_RECOVERY_CODES && warning('Get new ones, or losing your phone may lock you out.')}
      <div class="actions">${dialogLink(`${TOTP}/renew`, 'Get new recovery codes')}${dialogLink(`${TOTP}/disable`, 'Turn off')}</div>`
    : html`<div><a class="button" href="${TOTP}">Set up an authenticator app</a></div>`;
  return section('Second factor', 'A code from your phone at each sign-in. Some shares open only with one.', content);
}

/** A user who came here from a share that needs a second factor returns to that share. */
function wayBack({ query }: UserRequest): string {
  return query.next ? ownPage(query.next) : SETTINGS;
}

async function setUpPage(request: UserRequest, { users }: Services, problem?: SidecarError): Promise<Page> {
  const { secret, uri } = await users.totp.begin(request.identity);
  const { qrCode } = await import('../view/qr.ts');
  const title = 'Set up an authenticator app';
  const steps = (password: Content): Content => [
    html`<p class="muted">Scan this with the app on your phone.</p>`,
    qrCode(uri, 'QR code of the key below'),
    copyable('Or type this key into it', secret),
    problemNotice(problem),
    form(request.csrf, withQuery(TOTP, { next: request.query.next }), [
      codeField('The six digits that the app now shows.'),
      password,
      submitOrCancel('Turn on', wayBack(request)),
    ]),
  ];
  return { title, tab: 'settings', content: dialog(title, confirmation(request, steps)) };
}

function recoveryCodesPage(codes: string, next: string): Page {
  const title = 'Keep these recovery codes';
  const content = [
    html`<p class="muted">If you lose your phone, each lets you in once. They are shown only now.</p>`,
    copyable('Recovery codes', codes),
    html`<div><a class="button primary" href="${next}">I have saved them</a></div>`,
  ];
  return { title, tab: 'settings', content: dialog(title, content) };
}

const CHANGES = {
  renew: { title: 'Get new recovery codes', lead: 'The old ones stop working.', button: 'Get new codes' },
  disable: { title: 'Turn off the second factor?', lead: 'Shares that need one will not open.', button: 'Turn off' },
} as const;

function changePage(request: UserRequest, change: keyof typeof CHANGES, problem?: SidecarError): Page {
  const { title, lead, button } = CHANGES[change];
  const fields = [codeField(ANY_CODE), submitOrCancel(button, SETTINGS)];
  const content = [
    html`<p class="muted">${lead}</p>`,
    problemNotice(problem),
    form(request.csrf, `${TOTP}/${change}`, fields),
  ];
  return { title, tab: 'settings', content: dialog(title, content) };
}

export function totpPages(pages: Router<UserRequest>, services: Services): void {
  const { totp } = services.users;

  async function turnOn(request: UserRequest): Promise<void> {
    const { form: values, query, http } = request;
    const identity = await confirmed(request, services);
    const { recoveryCodes, signIn } = await totp.confirm(identity, values.code ?? '', http.note, request.signIn.token);
    if (signIn) request.cookies.set('sign-in', signIn.token);
    await request.showOnce(withQuery(`${TOTP}/codes`, { next: query.next }), { codes: recoveryCodes.join('\n') });
  }

  async function renew(request: UserRequest): Promise<void> {
    const codes = await totp.renewRecoveryCodes(request.identity, request.form.code ?? '', request.http.note);
    await request.showOnce(`${TOTP}/codes`, { codes: codes.join('\n') });
  }

  async function disable(request: UserRequest): Promise<void> {
    await totp.disable(request.identity, request.form.code ?? '', request.http.note);
    await request.redirect(SETTINGS, 'The second factor is off.');
  }

  pages.get('/settings/totp/codes', (request) => {
    const { codes } = request.takeShownOnce();
    return codes ? request.show(recoveryCodesPage(codes, wayBack(request))) : request.redirect(wayBack(request));
  });
  pages.get('/settings/totp', async (request) => request.show(await setUpPage(request, services)));
  pages.post('/settings/totp', (request) =>
    request.submit(
      () => turnOn(request),
      (problem) => setUpPage(request, services, problem),
    ),
  );
  for (const [change, act] of [
    ['renew', renew],
    ['disable', disable],
  ] as const) {
    pages.get(`/settings/totp/${change}`, (request) => request.show(changePage(request, change)));
    pages.post(`/settings/totp/${change}`, (request) =>
      request.submit(
        () => act(request),
        (problem) => changePage(request, change, problem),
      ),
    );
  }
}
