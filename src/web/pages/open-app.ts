import { SidecarError } from '../../lib/errors.ts';
import type { WebappTarget } from '../../ocm/share.ts';
import type { WebAppEntry } from '../../sharing/received/index.ts';
import type { UserRequest } from '../guards.ts';
import { SELF, sourcesFor } from '../policy.ts';
import type { PageRequest } from '../request.ts';
import { problemPage, type Router } from '../router.ts';
import type { Services } from '../services.ts';
import { currentSignIn } from '../session.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, heading } from '../view/components.ts';
import { hidden } from '../view/forms.ts';
import { type Html, html } from '../view/html.ts';
import { icon } from '../view/icons.ts';
import { sharedBy, shareUrl } from './received-view.ts';

/** No `allow-top-navigation`: the peer's page must not replace ours with one that looks like it. */
const SANDBOX = 'allow-scripts allow-same-origin allow-forms allow-downloads allow-modals allow-popups';

function appSources({ url, targets }: WebAppEntry, target: WebappTarget): string[] {
  const sources = sourcesFor(url);
  if (sources.length > 0 && targets.includes(target)) return sources;
  const reason = sources.length > 0 ? 'The share does not allow it.' : 'Its address is not a plain host name.';
  throw new SidecarError(
    409,
    'webapp_target',
    `The web app cannot open in ${target === 'iframe' ? 'a frame' : 'a tab'}. ${reason}`,
  );
}

/** Posts the token as soon as the page loads. Once a token has expired, the web app sends the user back here. */
function entryForm(
  request: PageRequest,
  { settings }: Services,
  entry: WebAppEntry,
  target: WebappTarget,
  window: string,
): Html {
  const back = settings.current.publicUrl + withQuery(shareUrl(request, 'launch'), { target });
  return html`<form method="post" action="${entry.url}" target="${window}" data-submit>
    ${hidden('access_token', entry.accessToken)}${hidden('expired_session_redirect_uri', back)}
    <noscript><button class="primary">Open the web app</button></noscript>
  </form>`;
}

export function openAppPages(anyone: Router<PageRequest>, signedIn: Router<UserRequest>, services: Services): void {
  signedIn.get('/inbox/:id/app', async (request) => {
    const share = await services.sharing.inbox.open(request.identity, request.id);
    const entry = await services.received.openWebApp(request.identity, request.id);
    if (!entry.targets.includes('iframe')) return request.redirect(shareUrl(share, 'launch'));
    const sources = appSources(entry, 'iframe');
    const inTab = html`<a class="button" href="${shareUrl(share, 'launch')}" target="_blank" rel="noopener">${icon('open')}Open in a new tab</a>`;
    const content = [
      heading(
        share.name,
        [sharedBy(share), `. The page below is run by ${new URL(entry.url).host}.`],
        entry.targets.includes('blank') && inTab,
      ),
      html`<iframe class="card app-frame" name="app" title="Web app of ${share.name}" sandbox="${SANDBOX}"></iframe>`,
      entryForm(request, services, entry, 'iframe', 'app'),
    ];
    await request.show({
      title: share.name,
      tab: 'inbox',
      content,
      allow: { formTargets: sources, frames: [SELF, ...sources] },
    });
  });

  // This route checks the session itself, because neither the menu nor the sign-in form may appear inside the frame.
  anyone.get('/inbox/:id/launch', async (request) => {
    const target = request.query.target === 'iframe' ? 'iframe' : 'blank';
    const framedBy = target === 'iframe' ? [SELF] : [];
    const signIn = await currentSignIn(services, request.http, request.cookies);
    if (signIn?.state !== 'signed-in' && target === 'blank') {
      return request.redirect(withQuery(`${UI}/sign-in`, { next: request.http.url }));
    }
    if (!signIn && !request.query.again) {
      // Browsers send no Lax cookie when the peer's page steers the frame here. They do when our own page asks again.
      request.reply.header('refresh', `0; url=${withQuery(shareUrl(request, 'launch'), { target, again: 1 })}`);
      return request.show({ title: 'Opening', content: dialog('Opening…', undefined), allow: { framedBy } });
    }
    await request.submit(
      async () => {
        if (signIn?.state !== 'signed-in') {
          throw new SidecarError(403, 'signed_out', 'You are signed out.', { hint: 'Reload the page to sign in.' });
        }
        request.http.note.user = signIn.user;
        const entry = await services.received.openWebApp(signIn.identity, request.id);
        const content = dialog(
          `Opening ${new URL(entry.url).host}…`,
          entryForm(request, services, entry, target, '_self'),
        );
        await request.show({ title: 'Opening', content, allow: { formTargets: appSources(entry, target), framedBy } });
      },
      (problem) => {
        const wayOut = target === 'blank' && html`<a class="button" href="${shareUrl(request)}">Go to the share</a>`;
        return { ...problemPage(problem, wayOut), allow: { framedBy } };
      },
    );
  });
}
