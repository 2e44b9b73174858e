import { pathFromText } from '../../dav/path.ts';
import { SidecarError } from '../../lib/errors.ts';
import type { SentShare, ShareChanges } from '../../sharing/index.ts';
import type { Fields } from '../fields.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI } from '../urls.ts';
import { dialog, folded, problemNotice } from '../view/components.ts';
import { formatBytes, time } from '../view/format.ts';
import { choice, choices, field, form, hidden, submitOrCancel } from '../view/forms.ts';
import { html } from '../view/html.ts';
import { accessField, expiryField, quotaField, readExpiry, readQuota, reshareField } from './share-fields.ts';

export const SENT = `${UI}/sent`;

/**
 * The values that the form showed when it was opened. They are posted with it, since the share may change meanwhile.
 */
function shownIn(request: UserRequest, share: SentShare): Fields {
  const { shownAccess = share.write ? 'edit' : 'view', shownReshare = String(share.reshare) } = request.form;
  return { shownAccess, shownReshare };
}

/** Returns only what the user has changed, so that an old form cannot bring back a right that was taken away. */
function changesIn(request: UserRequest, share: SentShare): ShareChanges {
  const { access, reshare, endless } = request.form;
  const { shownAccess, shownReshare } = shownIn(request, share);
  return {
    write: access === undefined || access === shownAccess ? undefined : access === 'edit',
    reshare: String(Boolean(reshare)) === shownReshare ? undefined : Boolean(reshare),
    quota: readQuota(request.form),
    expiresAt: endless ? null : readExpiry(request.form),
  };
}

function changePage(request: UserRequest, share: SentShare, problem?: SidecarError): Page {
  const { form: values, hasInput } = request;
  const { expiresAt, quota, quotaUsed = 0 } = share;
  const added =
    quota === undefined
      ? undefined
      : `They have added ${formatBytes(quotaUsed)} of ${formatBytes(quota)}. Write “none” for no limit.`;
  const title = `Change the share of “${share.name}”`;
  const fields = [
    Object.entries(shownIn(request, share)).map(([name, value]) => hidden(name, value)),
    !share.viewOnly && accessField(hasInput ? values.access === 'edit' : share.write),
    expiryField(
      'New last day of access',
      values.expires,
      expiresAt ? html`It now ends ${time(expiresAt)}.` : 'It now has no end.',
    ),
    html`<div>
      ${expiresAt && choice({ name: 'endless', label: 'Let it never end', checked: values.endless !== undefined })}
      ${!share.viewOnly && reshareField(hasInput ? values.reshare !== undefined : share.reshare)}
    </div>`,
    !share.viewOnly &&
      !share.parentId &&
      folded('Size limit', quotaField(values.quota, added), Boolean(added ?? values.quota)),
    submitOrCancel('Save', SENT),
  ];
  const content = [
    html`<p class="muted">With ${share.shareWith}.
      ${!share.parentId && html`<a href="${SENT}/${share.id}/path">Point it elsewhere</a>`}</p>`,
    problemNotice(problem),
    form(request.csrf, `${SENT}/${share.id}/change`, fields),
  ];
  return { title, tab: 'sent', content: dialog(title, content) };
}

function confirmPage(request: UserRequest, share: SentShare, problem?: SidecarError): Page {
  const title = `Open the share of “${share.name}” again?`;
  const warning =
    share.heldFor === 'orphaned'
      ? `${share.user} made it and has left the project. It becomes yours.`
      : 'Look first whether that is still what you meant to share.';
  const fields = [
    html`<p>${share.shareWith} gets whatever is at <bdi>${share.path}</bdi> now. ${warning}</p>`,
    submitOrCancel('Confirm', SENT),
  ];
  const content = [problemNotice(problem), form(request.csrf, `${SENT}/${share.id}/confirm`, fields)];
  return { title, tab: 'sent', content: dialog(title, content) };
}

function pathPage(request: UserRequest, share: SentShare, suggested: readonly string[], problem?: SidecarError): Page {
  const { form: values } = request;
  const kind = share.isFolder ? 'folder' : 'file';
  const title = `Point the share of “${share.name}” elsewhere`;
  const options = suggested.map((path) =>
    choice({ name: 'suggested', value: path, label: path, checked: values.suggested === path }),
  );
  const fields = [
    options.length > 0 && choices(`The ${kind} may now be`, options),
    field({
      name: 'path',
      label: options.length > 0 ? 'Or another path' : `Path of the ${kind}`,
      value: values.path,
      help: html`It now points at <bdi>${share.path}</bdi>.`,
      optional: options.length > 0,
    }),
    submitOrCancel('Save', SENT),
  ];
  const content = [
    html`<p class="muted">${share.shareWith} keeps the share, and gets all that is at the new place.</p>`,
    problemNotice(problem),
    form(request.csrf, `${SENT}/${share.id}/path`, fields),
  ];
  return { title, tab: 'sent', content: dialog(title, content) };
}

/** The dialogs that change a sent share. */
export function sentChangePages(pages: Router<UserRequest>, { sharing: { sent } }: Services): void {
  const own = ({ id, identity }: UserRequest): Promise<SentShare> => sent.get(id, identity.user);
  // While the store is down there are no suggestions, but the user can still type a path.
  const suggestionsFor = async ({ id, heldFor }: SentShare): Promise<string[]> =>
    heldFor === 'missing' ? sent.suggestPaths(id, undefined).catch(() => []) : [];

  pages.get('/sent/:id/change', async (request) => request.show(changePage(request, await own(request))));
  pages.get('/sent/:id/confirm', async (request) => request.show(confirmPage(request, await own(request))));
  pages.get('/sent/:id/path', async (request) => {
    const share = await own(request);
    await request.show(pathPage(request, share, await suggestionsFor(share)));
  });

  pages.post('/sent/:id/change', async (request) => {
    const share = await own(request);
    await request.submit(
      async () => {
        await sent.update(share.id, changesIn(request, share), request.identity.user);
        await request.redirect(SENT, `Changed the share of “${share.name}”.`);
      },
      (problem) => changePage(request, share, problem),
    );
  });

  pages.post('/sent/:id/confirm', async (request) => {
    const share = await own(request);
    await request.submit(
      async () => {
        await sent.confirm(share.id, request.identity.user);
        await request.redirect(SENT, `Confirmed the share of “${share.name}” with ${share.shareWith}.`);
      },
      (problem) => confirmPage(request, share, problem),
    );
  });

  pages.post('/sent/:id/path', async (request) => {
    const share = await own(request);
    await request.submit(
      async () => {
        // An empty path is refused, because it would share the whole home.
        const typed = request.form.path || request.form.suggested;
        if (!typed) throw new SidecarError(400, 'bad_path', 'Choose a place, or type its path.');
        const { path } = await sent.update(share.id, { path: pathFromText(typed) }, request.identity.user);
        await request.redirect(SENT, `The share of “${share.name}” now points at ${path}.`);
      },
      async (problem) => pathPage(request, share, await suggestionsFor(share), problem),
    );
  });
}
