import type { FastifyReply } from 'fastify';
import { randomSecret } from '../crypto/secret.ts';
import type { Services } from '../http/services.ts';
import { SidecarError } from '../lib/errors.ts';
import type { Identity, SignIn } from '../users/index.ts';
import { Cookies } from './cookies.ts';
import type { Gate } from './door.ts';
import { UI, withQuery } from './urls.ts';
import { html } from './view/html.ts';
import type { Account } from './view/layout.ts';
import { Visit } from './visit.ts';

export type UserVisit = Visit & { readonly identity: Identity; readonly signIn: SignIn };

export const START_LINK = html`<a class="button" href="${UI}/">Go to my files</a>`;

/** For visitors who need not be signed in. Their forms are tied to a cookie of their own. */
export function publicGate({ settings, masterKey }: Services): Gate<Visit> {
  return {
    async admit(reply) {
      const cookies = new Cookies(reply, settings.current);
      let visitor = cookies.get('visitor');
      if (visitor === undefined) {
        visitor = randomSecret();
        cookies.set('visitor', visitor);
      }
      return new Visit(reply, { settings, cookies, csrf: masterKey.hash(`visitor ${visitor}`) });
    },
    wayOut: () => html`<a class="button" href="${UI}/sign-in">Sign in</a>`,
  };
}

async function accountOf({ users, sharing }: Services, identity: Identity): Promise<Account> {
  const [{ name }, shares] = await Promise.all([users.profile(identity.user), sharing.inbox.list(identity)]);
  return { name, admin: identity.admin, pending: shares.filter(({ state }) => state === 'pending').length };
}

/** A visit of somebody who has finished signing in. */
export function userVisit(services: Services, reply: FastifyReply, signIn: SignIn & { identity: Identity }): UserVisit {
  const { settings } = services;
  const { identity, csrfToken: csrf } = signIn;
  const cookies = new Cookies(reply, settings.current);
  const visit = new Visit(reply, { settings, cookies, csrf, account: () => accountOf(services, identity) });
  return Object.assign(visit, { identity, signIn });
}

export function userGate(services: Services): Gate<UserVisit> {
  return {
    async admit(reply) {
      const { method, url, note } = reply.request;
      const signIn = await services.users.signIns.find(new Cookies(reply, services.settings.current).get('sign-in'));
      if (signIn?.state === 'signed-in') {
        note.user = signIn.user;
        return userVisit(services, reply, signIn);
      }
      if (method === 'PUT') {
        throw new SidecarError(403, 'signed_out', 'You are signed out.', { hint: 'Reload the page to sign in.' });
      }
      const next = method === 'POST' ? undefined : url;
      await reply.redirect(withQuery(signIn ? `${UI}/second-factor` : `${UI}/sign-in`, { next }), 303);
      return undefined;
    },
    wayOut({ request }, { code }) {
      if (code !== 'mfa_required') {
        const inInbox = request.url.startsWith(`${UI}/inbox/`);
        return inInbox ? html`<a class="button" href="${UI}/inbox">Go to Shared with me</a>` : START_LINK;
      }
      const href = withQuery(`${UI}/second-factor`, { next: request.method === 'GET' ? request.url : undefined });
      return html`<a class="button primary" href="${href}">Use a second factor</a>`;
    },
  };
}

export function adminGate(services: Services): Gate<UserVisit> {
  const users = userGate(services);
  return {
    ...users,
    async admit(reply) {
      const visit = await users.admit(reply);
      if (!visit || visit.identity.admin) return visit;
      throw new SidecarError(403, 'operator_only', 'This page is for the operators of this server.');
    },
  };
}
