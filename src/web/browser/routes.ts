import { pathFromText, type SafePath } from '../../dav/path.ts';
import { SELF } from '../policy.ts';
import type { Page, PageRequest } from '../request.ts';
import type { Router } from '../router.ts';
import { deletePage, makeFolder, newFolderPage, remove, rename, renamePage } from './changes.ts';
import { noSuchEntry, sendDownload, sendPreview } from './content.ts';
import { filePage } from './file-page.ts';
import { folderPage } from './folder-page.ts';
import { patiently } from './patience.ts';
import { MAX_SELECTION_BYTES } from './picks.ts';
import type { Place } from './place.ts';
import { actOnSelection } from './selection.ts';
import { sendNames, upload, uploadFolder } from './upload.ts';

type Step<Result> = (request: PageRequest, place: Place, path: SafePath) => Result;

async function browse(request: PageRequest, whole: Place, path: SafePath): Promise<void> {
  const place = { ...whole, files: patiently(whole.files, request, whole) };
  const entry = await place.files.stat(path);
  if (!entry && (path.length > 0 || !place.missing)) throw noSuchEntry();
  if (!entry)
    return request.show({ title: place.name, tab: place.tab, content: [await place.siblings?.(), place.missing] });
  const page = await (entry.isFolder ? folderPage : filePage)(request, place, path, entry);
  // A folder's page allows previews too, because a file's page is shown within it while uploads run.
  await request.show({ ...page, allow: { frames: [SELF], media: [SELF] } });
}

/** Registers the file browser. The file system enforces confinement and permissions, exactly as it does for WebDAV. */
export function browserRoutes<R extends PageRequest>(
  pages: Router<R>,
  base: string,
  placeOf: (request: R) => Promise<Place>,
): void {
  const run = (step: Step<Promise<void>>) => async (request: R) =>
    step(request, await placeOf(request), pathFromText(request.query.path ?? ''));
  const show = (page: Step<Page | Promise<Page>>) =>
    run(async (request, place, path) => request.show(await page(request, place, path)));

  pages.get(base, run(browse));
  pages.get(`${base}/download`, run(sendDownload));
  pages.get(`${base}/image`, run(sendPreview));
  pages.get(`${base}/media`, run(sendPreview));
  pages.get(`${base}/names`, run(sendNames));
  // The page asks this to learn whether an upload would be let in. The guard refuses it if not.
  pages.put(`${base}/session`, async ({ reply }) => reply.code(204).send());
  pages.put(`${base}/upload`, run(upload));
  pages.put(`${base}/folder`, run(uploadFolder));
  pages.get(`${base}/new-folder`, show(newFolderPage));
  pages.post(`${base}/new-folder`, run(makeFolder));
  pages.get(`${base}/rename`, show(renamePage));
  pages.post(`${base}/rename`, run(rename));
  pages.get(`${base}/delete`, show(deletePage));
  pages.post(`${base}/delete`, run(remove));
  pages.post(`${base}/selection`, run(actOnSelection), MAX_SELECTION_BYTES);
}
