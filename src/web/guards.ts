import type { FastifyReply } from 'fastify';
import { randomSecret } from '../crypto/secret.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Identity, SignedIn } from '../users/index.ts';
import { Cookies } from './cookies.ts';
import { formToken, keepForm } from './kept-form.ts';
import { PageRequest } from './request.ts';
import type { Guard } from './router.ts';
import type { Services } from './services.ts';
import { currentSignIn } from './session.ts';
import { UI, withQuery } from './urls.ts';
import { html } from './view/html.ts';
import type { Account } from './view/layout.ts';

export type UserRequest = PageRequest & { readonly identity: Identity; readonly signIn: SignedIn };

export const START_LINK = html`<a class="button" href="${UI}/">Go to my files</a>`;

/** The guard of pages that need no sign-in. Their CSRF token is derived from a random cookie. */
export function publicGuard({ settings, masterKey }: Services): Guard<PageRequest> {
  return {
    async admit(reply) {
      const cookies = new Cookies(reply, settings.current);
      let visitor = cookies.get('visitor');
      if (visitor === undefined) {
        visitor = randomSecret();
        cookies.set('visitor', visitor);
      }
      return new PageRequest(reply, { settings, cookies, csrf: masterKey.hash(`visitor ${visitor}`) });
    },
    wayOut: (_request, { code }) => code !== 'invite_ended' && html`<a class="button" href="${UI}/sign-in">Sign in</a>`,
  };
}

async function accountOf({ users, sharing }: Services, { identity, method }: SignedIn): Promise<Account> {
  const { user, admin } = identity;
  const [{ name }, shares, alerts] = await Promise.all([
    users.profile(user),
    sharing.inbox.list(identity),
    users.alerts.list(user),
  ]);
  const pending = shares.filter(({ state }) => state === 'pending').length;
  return { name, admin, pending, alerts, canSignOut: method !== 'header' };
}

/** A request of somebody who has finished signing in. */
function userRequest(services: Services, reply: FastifyReply, signIn: SignedIn): UserRequest {
  const { settings, masterKey } = services;
  const { identity } = signIn;
  const csrf = formToken(signIn.csrfToken, masterKey.hash(`form owner ${identity.user}`));
  const cookies = new Cookies(reply, settings.current);
  const request = new PageRequest(reply, { settings, cookies, csrf, account: () => accountOf(services, signIn) });
  return Object.assign(request, { identity, signIn });
}

export function userGuard(services: Services): Guard<UserRequest> {
  return {
    async admit(reply) {
      const { method, url, note } = reply.request;
      const cookies = new Cookies(reply, services.settings.current);
      const signIn = await currentSignIn(services, reply.request, cookies);
      if (signIn?.state === 'signed-in') {
        note.user = signIn.user;
        return userRequest(services, reply, signIn);
      }
      if (method === 'PUT') {
        throw new SidecarError(403, 'signed_out', 'You are signed out.', {
          hint: 'Sign in again in another tab, then try again here.',
        });
      }
      const next = method !== 'POST' ? url : url === `${UI}/sign-out` ? undefined : keepForm(reply.request, cookies);
      await reply.redirect(withQuery(signIn ? `${UI}/second-factor` : `${UI}/sign-in`, { next }), 303);
      return undefined;
    },
    wayOut({ http }, { code }) {
      if (code !== 'mfa_required') {
        const inInbox = http.url.startsWith(`${UI}/inbox/`);
        return inInbox ? html`<a class="button" href="${UI}/inbox">Go to Shared with me</a>` : START_LINK;
      }
      const href = withQuery(`${UI}/second-factor`, { next: http.method === 'GET' ? http.url : undefined });
      return html`<a class="button primary" href="${href}">Use a second factor</a>`;
    },
  };
}

export function adminGuard(services: Services): Guard<UserRequest> {
  const users = userGuard(services);
  return {
    ...users,
    async admit(reply) {
      const request = await users.admit(reply);
      if (!request || request.identity.admin) return request;
      throw new SidecarError(403, 'operator_only', 'This page is for the operators of this server.');
    },
  };
}
