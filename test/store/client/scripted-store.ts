import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { cleanUpLater } from '../../support/cleanup.ts';

const FOLDER = '<resourcetype><collection/></resourcetype>';
export const FILE = '<resourcetype/><getcontentlength>3</getcontentlength><getetag>"e1"</getetag>';
export const MULTISTATUS_START = '<multistatus xmlns="DAV:">';

export function entry(href, properties = href.endsWith('/') ? FOLDER : FILE) {
  const propstat = `<propstat><prop>${properties}</prop><status>HTTP/1.1 200 OK</status></propstat>`;
  return `<response><href>${href}</href>${propstat}</response>`;
}

export function sendEntries(response, ...entries) {
  response.writeHead(207).end(`${MULTISTATUS_START}${entries.join('')}</multistatus>`);
}

/** By default a name with a dot is a file, any other is a folder, and those that hold "missing" are absent. */
function usualAnswer({ method, url }, response) {
  if (url.includes('missing')) response.writeHead(404).end(`No ${url} here`);
  else if (method === 'PROPFIND') sendEntries(response, entry(/\.\w+$/.test(url) ? url : url.replace(/\/?$/, '/')));
  else if (method === 'GET') response.writeHead(200, { etag: '"e1"' }).end('abc');
  else response.writeHead(204).end();
}

/** A store on loopback that records what it is asked. `script` answers in its place unless it returns false. */
export async function startScriptedStore(tls = undefined) {
  const store = { requests: [], script: null, url: '', writes: () => store.requests.filter(isWrite) };
  const isWrite = ({ method }) => !['PROPFIND', 'GET', 'HEAD', 'OPTIONS'].includes(method);
  const listener = (request, response) => {
    store.requests.push({ method: request.method, url: request.url, headers: request.headers });
    request.resume().on('end', () => {
      if (!store.script?.(request, response) && !response.headersSent) usualAnswer(request, response);
    });
  };
  const server = tls ? https.createServer(tls, listener) : http.createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => server.close().closeAllConnections());
  store.url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}/dav/`;
  return store;
}
