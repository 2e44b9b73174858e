import type { FastifyReply } from 'fastify';
import { randomSecret } from '../crypto/secret.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Identity, SignIn } from '../users/index.ts';
import { Cookies } from './cookies.ts';
import { PageRequest } from './request.ts';
import type { Guard } from './router.ts';
import type { Services } from './services.ts';
import { UI, withQuery } from './urls.ts';
import { html } from './view/html.ts';
import type { Account } from './view/layout.ts';

export type UserRequest = PageRequest & { readonly identity: Identity; readonly signIn: SignIn };

export const START_LINK = html`<a class="button" href="${UI}/">Go to my files</a>`;

/** For visitors who need not be signed in. Their forms are tied to a cookie of their own. */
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
    wayOut: () => html`<a class="button" href="${UI}/sign-in">Sign in</a>`,
  };
}

async function accountOf({ users, sharing }: Services, identity: Identity): Promise<Account> {
  const [{ name }, shares] = await Promise.all([users.profile(identity.user), sharing.inbox.list(identity)]);
  return { name, admin: identity.admin, pending: shares.filter(({ state }) => state === 'pending').length };
}

/** A request of somebody who has finished signing in. */
export function userRequest(
  services: Services,
  reply: FastifyReply,
  signIn: SignIn & { identity: Identity },
): UserRequest {
  const { settings } = services;
  const { identity, csrfToken: csrf } = signIn;
  const cookies = new Cookies(reply, settings.current);
  const request = new PageRequest(reply, { settings, cookies, csrf, account: () => accountOf(services, identity) });
  return Object.assign(request, { identity, signIn });
}

export function userGuard(services: Services): Guard<UserRequest> {
  return {
    async admit(reply) {
      const { method, url, note } = reply.request;
      const signIn = await services.users.signIns.find(new Cookies(reply, services.settings.current).get('sign-in'));
      if (signIn?.state === 'signed-in') {
        note.user = signIn.user;
        return userRequest(services, reply, signIn);
      }
      if (method === 'PUT') {
        throw new SidecarError(403, 'signed_out', 'You are signed out.', { hint: 'Reload the page to sign in.' });
      }
      const next = method === 'POST' ? undefined : url;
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
