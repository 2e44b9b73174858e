import { proofNeeded } from '../../users/confirm.ts';
import type { Identity } from '../../users/index.ts';
import type { UserRequest } from '../guards.ts';
import { formPageOf } from '../kept-form.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { warning } from '../view/components.ts';
import { field } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';

/**
 * Adds a password field, or a link to the identity provider, to a form that adds a credential. `rest` renders the form.
 */
export function confirmation(request: UserRequest, rest: (passwordField: Content) => Content): Content {
  const proof = proofNeeded(request.signIn);
  if (proof === 'impossible') return warning('You signed in with an admin code. Sign in the usual way to add this.');
  if (proof === 'provider') {
    const href = withQuery(`${UI}/oidc/confirm`, { next: formPageOf(request.http) });
    return html`<p>Sign in once more first, to confirm that it is you.</p>
      <div><a class="button primary" href="${href}">Confirm that it is me</a></div>`;
  }
  const attributes = html`autocomplete="current-password"`;
  const help = 'To confirm that it is you.';
  return rest(proof && field({ name: 'password', label: 'Your password', type: 'password', help, attributes }));
}

export function confirmed({ signIn, form, http }: UserRequest, { users }: Services): Promise<Identity> {
  return users.confirm(signIn, form.password, http.note);
}
