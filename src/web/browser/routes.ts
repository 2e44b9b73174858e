import { pathFromText, type SafePath } from '../../dav/path.ts';
import type { Page, PageRequest } from '../request.ts';
import type { Router } from '../router.ts';
import { deletePage, makeFolder, newFolderPage, remove, rename, renamePage, upload } from './changes.ts';
import { noSuchEntry, sendDownload, sendImage } from './content.ts';
import { filePage } from './file-page.ts';
import { folderPage } from './folder-page.ts';
import type { Place } from './place.ts';

type Step<Result> = (request: PageRequest, place: Place, path: SafePath) => Result;

async function browse(request: PageRequest, place: Place, path: SafePath): Promise<void> {
  const entry = await place.files.stat(path);
  if (!entry && (path.length > 0 || !place.missing)) throw noSuchEntry();
  if (!entry) return request.show({ title: place.name, tab: place.tab, content: place.missing });
  await request.show(
    await (entry.isFolder ? folderPage(request, place, path, entry) : filePage(request, place, path, entry)),
  );
}

/** The one file browser. Confinement and permissions are the file system's own, so they are the same as over WebDAV. */
export function browserRoutes<R extends PageRequest>(
  pages: Router<R>,
  base: string,
  placeOf: (request: R) => Promise<Place>,
): void {
  const run = (step: Step<Promise<void>>) => async (request: R) =>
    step(request, await placeOf(request), pathFromText(request.query.path ?? ''));
  const show = (page: Step<Page>) => run((request, place, path) => request.show(page(request, place, path)));

  pages.get(base, run(browse));
  pages.get(`${base}/download`, run(sendDownload));
  pages.get(`${base}/image`, run(sendImage));
  pages.put(`${base}/upload`, run(upload));
  pages.get(`${base}/new-folder`, show(newFolderPage));
  pages.post(`${base}/new-folder`, run(makeFolder));
  pages.get(`${base}/rename`, show(renamePage));
  pages.post(`${base}/rename`, run(rename));
  pages.get(`${base}/delete`, show(deletePage));
  pages.post(`${base}/delete`, run(remove));
}
