// Uploads go one at a time, each as the body of a PUT, so the server streams them and holds nothing.
function setUpUploads(panel) {
  const picker = panel.querySelector('input');
  const list = panel.querySelector('ul');
  let queue = Promise.resolve();
  let unfinished = 0;

  /** Resolves to the refusal, or to undefined once the file is stored. */
  function send(file, overwrite, row) {
    const url = new URL(panel.dataset.upload, location.href);
    if (picker.multiple) url.searchParams.set('name', file.name);
    url.searchParams.set('overwrite', overwrite);
    const request = new XMLHttpRequest();
    request.open('PUT', url);
    request.responseType = 'json';
    request.setRequestHeader('content-type', 'application/octet-stream');
    request.setRequestHeader('x-csrf-token', panel.dataset.csrf);
    request.upload.onprogress = ({ loaded, total }) => {
      row.progress.value = total ? loaded / total : 1;
      row.status.textContent = `${Math.floor(row.progress.value * 100)}%`;
    };
    row.cancel.onclick = () => request.abort();
    return new Promise((resolve) => {
      request.onabort = () => resolve(undefined);
      request.onerror = () => resolve({ message: 'The upload broke off. Folders cannot be uploaded, only files.' });
      request.onload = () =>
        resolve(request.status === 204 ? undefined : (request.response ?? { message: `Refused (${request.status}).` }));
      request.send(file);
    });
  }

  function remove(row) {
    row.element.remove();
    if (list.children.length === 0) location.reload();
  }

  function showRefusal(file, row, { code, message, hint }) {
    const exists = code === 'already_exists';
    row.status.textContent = `${message} ${hint ?? ''}`;
    row.status.setAttribute('role', 'alert');
    row.progress.remove();
    row.cancel.textContent = 'Skip';
    row.cancel.onclick = () => remove(row);
    const again = Object.assign(document.createElement('button'), { textContent: exists ? 'Replace' : 'Try again' });
    again.onclick = () => {
      enqueue(file, exists);
      remove(row);
    };
    row.cancel.before(again);
  }

  function enqueue(file, overwrite) {
    const element = panel.querySelector('template').content.firstElementChild.cloneNode(true);
    const [name, status, progress, cancel] = element.querySelectorAll('p, progress, button');
    const row = { element, status, progress, cancel };
    name.textContent = file.name;
    progress.setAttribute('aria-label', `Upload of ${file.name}`);
    cancel.onclick = () => element.remove();
    list.append(element);
    unfinished += 1;
    queue = queue.then(async () => {
      const refusal = element.isConnected ? await send(file, overwrite, row) : undefined;
      unfinished -= 1;
      if (refusal) showRefusal(file, row, refusal);
      else remove(row);
    });
  }

  function take(files) {
    for (const file of files) enqueue(file, false);
  }

  document.querySelector('[data-pick]').addEventListener('click', () => picker.click());
  picker.addEventListener('change', () => {
    take(picker.files);
    picker.value = '';
  });
  for (const type of ['dragover', 'dragleave', 'drop']) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes('Files')) return;
      event.preventDefault();
      document.body.classList.toggle('dropping', type === 'dragover');
      if (type === 'drop') take(event.dataTransfer.files);
    });
  }
  addEventListener('beforeunload', (event) => unfinished > 0 && event.preventDefault());
}

for (const panel of document.querySelectorAll('[data-upload]')) setUpUploads(panel);
