import { once } from 'node:events';
import { createServer } from 'node:http';
import { cleanUpLater } from '../../support/cleanup.ts';

/** A store that records what reaches it and answers as `answer` says: by default 200, once it has read the body. */
export async function startRecordingStore() {
  const server = createServer((request, response) => {
    const seen = { method: request.method, url: request.url, headers: request.headers, body: '' };
    store.requests.push(seen);
    request.on('data', (chunk) => {
      seen.body += chunk;
    });
    store.answer(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  const store = {
    origin: `http://127.0.0.1:${server.address().port}`,
    requests: [],
    answer: null,
    reply(status, headers = {}, body = '') {
      store.answer = (request, response) => request.on('end', () => response.writeHead(status, headers).end(body));
    },
    reset() {
      store.requests.length = 0;
      store.reply(200);
    },
  };
  store.reset();
  return store;
}
