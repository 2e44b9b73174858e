import type { Services } from '../../http/services.ts';
import type { SidecarError } from '../../lib/errors.ts';
import type { Door } from '../door.ts';
import { type UserVisit, userVisit } from '../gates.ts';
import { ownPage, UI, withQuery } from '../urls.ts';
import { badge, copyable, dialog, problemNotice, section, warning } from '../view/components.ts';
import { count } from '../view/format.ts';
import { dialogLink, form, submitOrCancel } from '../view/forms.ts';
import { type Html, html } from '../view/html.ts';
import { qrCode } from '../view/qr.ts';
import type { Page } from '../visit.ts';
import { ANY_CODE, codeField } from './second-factor.ts';

const SETTINGS = `${UI}/settings`;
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

/** A step-up names the page that needed the factor. */
function wayBack({ query }: UserVisit): string {
  return query.next ? ownPage(query.next) : SETTINGS;
}

async function setUpPage(visit: UserVisit, { users }: Services, problem?: SidecarError): Promise<Page> {
  const { secret, uri } = await users.totp.begin(visit.identity);
  const title = 'Set up an authenticator app';
  const content = [
    html`<p class="muted">Scan this with the app on your phone.</p>`,
    qrCode(uri, 'QR code of the key below'),
    copyable('Or type this key into it', secret),
    problemNotice(problem),
    form(visit.csrf, withQuery(TOTP, { next: visit.query.next }), [
      codeField('The six digits that the app now shows.'),
      submitOrCancel('Turn on', wayBack(visit)),
    ]),
  ];
  return { title, tab: 'settings', content: dialog(title, content) };
}

function recoveryCodesPage(codes: readonly string[], next: string): Page {
  const title = 'Keep these recovery codes';
  const content = [
    html`<p class="muted">If you lose your phone, each lets you in once. They are shown only now.</p>`,
    copyable('Recovery codes', codes.join('\n')),
    html`<div><a class="button primary" href="${next}">I have saved them</a></div>`,
  ];
  return { title, tab: 'settings', content: dialog(title, content) };
}

const CHANGES = {
  renew: { title: 'Get new recovery codes', lead: 'The old ones stop working.', button: 'Get new codes' },
  disable: { title: 'Turn off the second factor?', lead: 'Shares that need one will not open.', button: 'Turn off' },
} as const;

function changePage(visit: UserVisit, change: keyof typeof CHANGES, problem?: SidecarError): Page {
  const { title, lead, button } = CHANGES[change];
  const fields = [codeField(ANY_CODE), submitOrCancel(button, SETTINGS)];
  const content = [
    html`<p class="muted">${lead}</p>`,
    problemNotice(problem),
    form(visit.csrf, `${TOTP}/${change}`, fields),
  ];
  return { title, tab: 'settings', content: dialog(title, content) };
}

export function totpPages(pages: Door<UserVisit>, services: Services): void {
  const { totp } = services.users;

  async function turnOn(visit: UserVisit): Promise<void> {
    const { identity, form: values, request, reply } = visit;
    const { recoveryCodes, signIn } = await totp.confirm(identity, values.code ?? '', request.note);
    if (signIn) visit.cookies.set('sign-in', signIn.token);
    // The old sign-in has ended, and with it the token that this page's forms would carry.
    const renewed = signIn?.state === 'signed-in' ? userVisit(services, reply, signIn) : visit;
    await renewed.show(recoveryCodesPage(recoveryCodes, wayBack(visit)));
  }

  async function renew(visit: UserVisit): Promise<void> {
    const codes = await totp.renewRecoveryCodes(visit.identity, visit.form.code ?? '', visit.request.note);
    await visit.show(recoveryCodesPage(codes, SETTINGS));
  }

  async function disable(visit: UserVisit): Promise<void> {
    await totp.disable(visit.identity, visit.form.code ?? '', visit.request.note);
    await visit.redirect(SETTINGS, 'The second factor is off.');
  }

  pages.get('/settings/totp', async (visit) => visit.show(await setUpPage(visit, services)));
  pages.post('/settings/totp', (visit) =>
    visit.submit(
      () => turnOn(visit),
      (problem) => setUpPage(visit, services, problem),
    ),
  );
  for (const [change, act] of [
    ['renew', renew],
    ['disable', disable],
  ] as const) {
    pages.get(`/settings/totp/${change}`, (visit) => visit.show(changePage(visit, change)));
    pages.post(`/settings/totp/${change}`, (visit) =>
      visit.submit(
        () => act(visit),
        (problem) => changePage(visit, change, problem),
      ),
    );
  }
}
