import { pathFromText, type SafePath } from '../../dav/path.ts';
import { PROJECT_PREFIX, type Space } from '../../files/space.ts';
import type { TrashItem } from '../../files/trash/index.ts';
import { spaceOfItem, spaceToChange } from '../../sharing/undo/spaces.ts';
import { browseUrl } from '../browser/place.ts';
import { browserRoutes } from '../browser/routes.ts';
import type { UserRequest } from '../guards.ts';
import type { Page } from '../request.ts';
import type { Router } from '../router.ts';
import type { Services } from '../services.ts';
import { UI, withQuery } from '../urls.ts';
import { dialog, empty, facts, heading, type Item, itemList } from '../view/components.ts';
import { count, formatBytes, time } from '../view/format.ts';
import { dialogLink, form, postButton, submitOrCancel } from '../view/forms.ts';
import { type Content, html } from '../view/html.ts';
import { PAGE_SIZE, pageNumber, pager } from '../view/paging.ts';
import { placeOfSpace } from './files.ts';

const TRASH = `${UI}/trash`;

function projectOf({ id }: Space): string | undefined {
  return id.startsWith(PROJECT_PREFIX) ? id.slice(PROJECT_PREFIX.length) : undefined;
}

function nameOf({ path }: TrashItem): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

function whoAndWhen({ kind, by, at }: TrashItem): Content {
  return html`${kind === 'deleted' ? 'Deleted' : 'Overwritten'} by <bdi>${by}</bdi> ${time(at)}`;
}

function rowOf({ csrf }: UserRequest, item: TrashItem): Item {
  const { id, path, isFolder, size } = item;
  const name = nameOf(item);
  return {
    symbol: isFolder ? 'folder' : 'file',
    title: html`<a href="${TRASH}/${id}">${name}</a>`,
    lines: [facts(whoAndWhen(item), size !== undefined && formatBytes(size)), html`Was at <bdi>${path}</bdi>`],
    actions: [
      postButton(csrf, `${TRASH}/${id}/restore`, 'Restore', { about: name }),
      dialogLink(`${TRASH}/${id}/purge`, 'Delete for good', name),
    ],
  };
}

/** Lists the trash or, given `path`, the earlier versions of that file. */
async function trashPage(
  request: UserRequest,
  { files, settings }: Services,
  space: Space,
  path?: SafePath,
): Promise<Page> {
  const page = pageNumber(request.query.page);
  const items = await files.trash.list(space, { path, limit: PAGE_SIZE + 1, offset: (page - 1) * PAGE_SIZE });
  const query = { space: projectOf(space), path: request.query.path };
  const { days } = settings.current.trash;
  const title = path ? `Earlier versions of “${path.at(-1)}”` : query.space ? `Trash of ${query.space}` : 'Trash';
  const lead =
    days > 0
      ? `What is deleted or overwritten is kept for ${count(days, 'day')}. A restore keeps what it replaces here too.`
      : 'This server keeps nothing new here.';
  const actions = [
    html`<a class="button" href="${browseUrl(placeOfSpace(query.space), path ?? pathFromText(''))}">Back to ${path ? 'the file' : 'the files'}</a>`,
    !path && items.length > 0 && dialogLink(withQuery(`${TRASH}/empty`, query), 'Empty the trash'),
  ];
  const content = [
    heading(title, lead, actions),
    items.length > 0
      ? itemList(items.slice(0, PAGE_SIZE).map((item) => rowOf(request, item)))
      : empty('trash', path ? 'No earlier version is kept' : 'The trash is empty', ''),
    pager({ page, pages: items.length > PAGE_SIZE ? undefined : page }, TRASH, query),
  ];
  return { title, tab: 'files', content };
}

function purgePage(request: UserRequest, title: string, action: string, back: string): Page {
  const fields = [html`<p>This cannot be undone.</p>`, submitOrCancel('Delete for good', back, 'danger')];
  return { title, tab: 'files', content: dialog(title, form(request.csrf, action, fields)) };
}

export function trashPages(pages: Router<UserRequest>, services: Services): void {
  const { trash } = services.files;
  const listOf = (space: Space): string => withQuery(TRASH, { space: projectOf(space) });
  const named = ({ identity, query }: UserRequest): Promise<Space> =>
    spaceToChange(services, identity.user, query.space ? PROJECT_PREFIX + query.space : undefined);
  async function itemIn({ identity, id }: UserRequest): Promise<{ space: Space; item: TrashItem }> {
    const space = await spaceOfItem(services, identity.user, id);
    return { space, item: await trash.get(space, id) };
  }

  pages.get('/trash', async (request) => {
    const path = request.query.path ? pathFromText(request.query.path) : undefined;
    await request.show(await trashPage(request, services, await named(request), path));
  });
  pages.get('/trash/empty', async (request) => {
    const space = await named(request);
    const action = withQuery(`${TRASH}/empty`, { space: projectOf(space) });
    await request.show(purgePage(request, 'Empty the trash?', action, listOf(space)));
  });
  pages.post('/trash/empty', async (request) => {
    const space = await named(request);
    await trash.purge(space);
    await request.redirect(listOf(space), 'Emptied the trash.');
  });
  pages.get('/trash/:id/purge', async (request) => {
    const { space, item } = await itemIn(request);
    await request.show(
      purgePage(request, `Delete “${nameOf(item)}” for good?`, `${TRASH}/${item.id}/purge`, listOf(space)),
    );
  });
  pages.post('/trash/:id/purge', async (request) => {
    const { space, item } = await itemIn(request);
    await trash.purge(space, [item.id]);
    await request.redirect(listOf(space), `Deleted “${nameOf(item)}” for good.`);
  });
  pages.post('/trash/:id/restore', async (request) => {
    const { space, item } = await itemIn(request);
    await trash.restore(space, item.id, { user: request.identity.user });
    await request.redirect(listOf(space), `Restored ${item.path}.`);
  });
  browserRoutes(pages, '/trash/:id', async (request) => {
    const { space, item } = await itemIn(request);
    return {
      files: trash.open(space, item),
      base: `${TRASH}/${item.id}`,
      name: nameOf(item),
      lead: whoAndWhen(item),
      tab: 'files',
      parent: { label: 'Trash', href: listOf(space) },
    };
  });
}
