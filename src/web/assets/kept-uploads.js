// A web app gets a new token by leaving the page. Its unfinished uploads wait meanwhile in the browser's storage or,
// since a frame of another site may be refused storage, in a small window that hands them back.
import { tabStorage } from './navigation.js';

async function inStore(work) {
  const settled = (request) =>
    new Promise((resolve, reject) =>
      Object.assign(request, { onsuccess: resolve, oncomplete: resolve, onerror: reject, onabort: reject }),
    );
  const opening = indexedDB.open('uploads');
  opening.onupgradeneeded = () => opening.result.createObjectStore('waiting');
  await settled(opening);
  const transaction = opening.result.transaction('waiting', 'readwrite');
  const request = work(transaction.objectStore('waiting'));
  await settled(transaction);
  return request.result;
}

async function keepInStorage(base, uploads) {
  await inStore((store) => store.put(uploads, base));
  tabStorage.setItem('uploads', base);
}

/** Throws if the browser blocks the window, as it may unless the user has just clicked. */
async function keepInWindow(base, uploads) {
  const holder = open('', '_blank', 'popup,width=420,height=160');
  holder.kept = holder.structuredClone({ base, uploads, from: performance.timeOrigin });
  const src = new URL('upload-holder.js', import.meta.url);
  const script = Object.assign(holder.document.createElement('script'), { type: 'module', src });
  holder.document.head.append(script);
  await new Promise((onload, onerror) => Object.assign(script, { onload, onerror }));
}

/** Resolves to false if the browser allows neither way. */
export function keepUploads(base, uploads) {
  return keepInStorage(base, uploads)
    .catch(() => keepInWindow(base, uploads))
    .then(
      () => true,
      () => false,
    );
}

/** Resolves to the uploads that an earlier page has kept for `base`. If there are none, it never does. */
export async function takeKeptUploads(base) {
  if (tabStorage?.getItem('uploads') === base) {
    tabStorage.removeItem('uploads');
    const uploads = await inStore((store) => store.get(base));
    await inStore((store) => store.delete(base));
    if (uploads) return uploads;
  }
  return new Promise((resolve) => {
    addEventListener('message', function take({ origin, source, data }) {
      // The page that kept them must not take them back while it is leaving. `from` identifies that page.
      if (origin !== location.origin || data?.base !== base || data.from === performance.timeOrigin) return;
      removeEventListener('message', take);
      source.close();
      resolve(data.uploads);
    });
  });
}
