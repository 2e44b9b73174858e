// Sends uploads, a few at a time. Each is the body of a PUT, so the server streams it and holds nothing.
// An upload is an item with `target` ({ base, folder, csrf }) and a `state`.

/** A browser opens six connections to a server, and some must stay free for loading pages. */
const AT_ONCE = 3;
/** A browser sends a whole file before it reads a refusal, so the session is checked ahead of a file of this size. */
const LARGE_BYTES = 2 ** 20;
const UNREADABLE = { message: 'It cannot be read on your computer. It may have been moved or changed.' };
const BROKE_OFF = { message: 'The connection broke off.' };

export const uploads = [];
export const changes = new EventTarget();
const changed = () => changes.dispatchEvent(new Event('change'));
export const inState = (...states) => uploads.filter(({ state }) => states.includes(state));

function urlOf({ base, folder }, action, path, query) {
  return `${base}/${action}?${new URLSearchParams({ path: [folder, ...path].join('/'), ...query })}`;
}

function once(cache, path, load) {
  const key = path.join('/');
  if (!cache.has(key)) cache.set(key, load());
  return cache.get(key);
}

/** Resolves to the server's refusal, or to undefined. */
function put(url, csrf, upload) {
  const request = new XMLHttpRequest();
  request.open('PUT', url);
  request.responseType = 'json';
  request.setRequestHeader('content-type', 'application/octet-stream');
  request.setRequestHeader('x-csrf-token', csrf);
  if (upload) request.setRequestHeader('x-oc-mtime', Math.floor(upload.file.lastModified / 1000));
  if (upload) upload.request = request;
  request.upload.onprogress = ({ loaded }) => {
    if (upload) upload.sent = loaded;
    changed();
  };
  return new Promise((resolve) => {
    request.onabort = request.onerror = () => resolve(BROKE_OFF);
    request.onload = () => {
      // A reply without our JSON comes from a front proxy.
      const message = request.status === 413 ? 'It is larger than this server allows.' : 'The server did not take it.';
      resolve(request.status === 204 ? undefined : (request.response ?? { message }));
    };
    request.send(upload?.file ?? '');
  });
}

/** Resolves to the refusal that an upload would meet for want of a session, or to undefined. */
export function checkSession(target) {
  return put(`${target.base}/session`, target.csrf);
}

/** Makes the folder at `path`, and those above it, once for all uploads of a batch. */
async function makeFolder(target, path) {
  if (path.length === 0) return undefined;
  const make = async () =>
    (await makeFolder(target, path.slice(0, -1))) ?? put(urlOf(target, 'folder', path), target.csrf);
  return once(target.folders, path, make);
}

async function send(upload) {
  const { target, path, file, overwrite = false } = upload;
  if (upload.isUnreadable) return UNREADABLE;
  const refusal =
    (await makeFolder(target, file ? path.slice(0, -1) : path)) ??
    (file?.size >= LARGE_BYTES ? await checkSession(target) : undefined);
  if (refusal || !file || upload.state !== 'sending') return refusal;
  const outcome = await put(urlOf(target, 'upload', path, { overwrite }), target.csrf, upload);
  if (outcome !== BROKE_OFF) return outcome;
  return file
    .slice(0, 1)
    .arrayBuffer()
    .then(
      () => BROKE_OFF,
      () => UNREADABLE,
    );
}

function sendMore() {
  const free = AT_ONCE - inState('sending').length;
  for (const upload of inState('waiting').slice(0, free)) {
    Object.assign(upload, { state: 'sending', sent: 0 });
    send(upload).then((problem) => {
      const state = !problem ? 'done' : problem.code === 'already_exists' ? 'exists' : 'failed';
      if (upload.state === 'sending') Object.assign(upload, { state, problem });
      // Fail the waiting uploads too, since each would be sent whole only to be refused for the same reason.
      if (['signed_out', 'visit_ended', 'forged_request'].includes(problem?.code)) {
        for (const other of inState('waiting')) Object.assign(other, { state: 'failed', problem });
      }
      sendMore();
    });
  }
  changed();
}

/** Whether something is at `path` on the server. Only folders that exist there are listed. */
async function exists(target, path, listings) {
  const above = path.slice(0, -1);
  if (above.length > 0 && !(await exists(target, above, listings))) return false;
  const list = async () => {
    const response = await fetch(urlOf(target, 'names', above), { redirect: 'error' });
    return new Set(await response.json());
  };
  // It is safe to go on without the list, since the server also refuses to replace a file unasked.
  return (await once(listings, above, () => list().catch(() => new Set()))).has(path.at(-1));
}

/** Files that exist already are held back, all together, until the user says whether to replace them. */
export async function add({ base, folder, csrf }, items) {
  const target = { base, folder, csrf, folders: new Map() };
  const added = items.map((item) => ({ ...item, target, state: 'checking' }));
  for (const upload of added) uploads.push(upload);
  changed();
  const [listings, states] = [new Map(), []];
  for (const { file, path, overwrite } of added) {
    const isTaken = file && !overwrite && (path.length === 0 || (await exists(target, path, listings)));
    states.push(isTaken ? 'exists' : 'waiting');
  }
  for (const [index, upload] of added.entries()) if (upload.state === 'checking') upload.state = states[index];
  sendMore();
}

export function retry(some, changesToEach) {
  for (const upload of some) {
    upload.target.folders.clear();
    Object.assign(upload, { state: 'waiting', ...changesToEach });
  }
  sendMore();
}

export function cancel(some) {
  for (const upload of some) upload.state = 'cancelled';
  for (const { request } of some) request?.abort();
  sendMore();
}
