import { pathFromText, type SafePath } from '../../dav/path.ts';
import type { Door } from '../door.ts';
import type { Page, Visit } from '../visit.ts';
import { deletePage, makeFolder, newFolderPage, remove, rename, renamePage, upload } from './changes.ts';
import { noSuchEntry, sendDownload, sendImage } from './content.ts';
import { filePage } from './file-page.ts';
import { folderPage } from './folder-page.ts';
import type { Place } from './place.ts';

type Step<Result> = (visit: Visit, place: Place, path: SafePath) => Result;

async function browse(visit: Visit, place: Place, path: SafePath): Promise<void> {
  const entry = await place.tree.stat(path);
  if (!entry && (path.length > 0 || !place.missing)) throw noSuchEntry();
  if (!entry) return visit.show({ title: place.name, tab: place.tab, content: place.missing });
  await visit.show(await (entry.isFolder ? folderPage(visit, place, path) : filePage(visit, place, path, entry)));
}

/** The one file browser. Confinement and permissions are the tree's own, so they are those of the WebDAV doors. */
export function browserRoutes<V extends Visit>(
  door: Door<V>,
  base: string,
  placeOf: (visit: V) => Promise<Place>,
): void {
  const run = (step: Step<Promise<void>>) => async (visit: V) =>
    step(visit, await placeOf(visit), pathFromText(visit.query.path ?? ''));
  const show = (page: Step<Page>) => run((visit, place, path) => visit.show(page(visit, place, path)));

  door.get(base, run(browse));
  door.get(`${base}/download`, run(sendDownload));
  door.get(`${base}/image`, run(sendImage));
  door.put(`${base}/upload`, run(upload));
  door.get(`${base}/new-folder`, show(newFolderPage));
  door.post(`${base}/new-folder`, run(makeFolder));
  door.get(`${base}/rename`, show(renamePage));
  door.post(`${base}/rename`, run(rename));
  door.get(`${base}/delete`, show(deletePage));
  door.post(`${base}/delete`, run(remove));
}
