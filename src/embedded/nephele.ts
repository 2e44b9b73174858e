import { dirname } from 'node:path';
import type { Resource } from '@nephele/adapter-file-system';
import express, { type Express, type NextFunction, type Request, type Response } from 'express';
import {
  createServer,
  defaults,
  Method,
  type Plugin,
  PreconditionFailedError,
  ResourceTreeNotCompleteError,
} from 'nephele';
import type { Logger } from 'pino';
import { HomeAdapter } from './adapter.ts';
import { MOUNT } from './guard.ts';

/** Nephele takes its XML parser's errors for its own failure, and only their text tells them apart. */
const XML_ERROR = /\nLine: \d+\nColumn: \d+\n/;

/** Nephele buries these two refusals in a 207, which clients take for success. */
async function checkTransfer(
  _request: Request,
  _response: Response,
  transfer: { destination: unknown; exists: boolean; overwrite?: string },
): Promise<void> {
  if (transfer.exists && transfer.overwrite === 'F') throw new PreconditionFailedError('The destination exists.');
  const { adapter, baseUrl, path } = transfer.destination as Resource;
  const parentUrl = new URL(baseUrl.href + dirname(path).slice(1).split('/').map(encodeURIComponent).join('/'));
  if (!(await (await adapter.newResource(parentUrl, baseUrl)).isCollection())) {
    throw new ResourceTreeNotCompleteError("The destination's folder does not exist.");
  }
}

/** Nephele refuses a lock with no owner, which RFC 4918 section 14.11 makes optional. */
async function parseWithOwner(this: Method, xml: string): ReturnType<Method['parseXml']> {
  const parsed = await Method.prototype.parseXml.call(this, xml);
  const { lockinfo } = parsed.output;
  if (lockinfo && Object.keys(lockinfo.owner?.[0] ?? {}).length === 0) lockinfo.owner = [{ _: '' }];
  return parsed;
}

const corrections: Plugin = {
  async beginLock(_request, _response, { method }) {
    method.parseXml = parseWithOwner;
  },
  // Nephele gives a range no length of its own.
  async beforeGet(_request, response) {
    response.once('pipe', () => {
      const [, first, last] = /^bytes (\d+)-(\d+)/.exec(response.get('Content-Range') ?? '') ?? [];
      if (last) response.set('Content-Length', String(Number(last) - Number(first) + 1));
    });
  },
  beforeCopy: checkTransfer,
  beforeMove: checkTransfer,
  async beforeHead(_request, response, { resource }) {
    if (!(await resource.isCollection())) response.set('Content-Length', String(await resource.getLength()));
  },
};

/** Nephele's hrefs hold its loopback origin, which means nothing to a client of the pass-through. */
function hideOrigin(directory: string): (request: Request, response: Response, next: NextFunction) => void {
  return (request, response, next) => {
    const send = response.send.bind(response);
    response.send = (body: unknown) => {
      if (response.statusCode !== 207) return send(body);
      const xml = String(body).replaceAll(`href>http://${request.headers.host}/`, 'href>/');
      // A failed COPY, MOVE or DELETE quotes the system's error, and so the path on disk.
      return send(Buffer.from(request.method === 'PROPFIND' ? xml : xml.replaceAll(`'${directory}/`, "'/")));
    };
    next();
  };
}

/** Nephele, for requests that have passed the guard. `accountOf` gives the account that the guard saw. */
export function createNephele(
  directory: string,
  log: Logger,
  accountOf: (request: Request) => { username: string },
): Express {
  const nephele = createServer(
    {
      adapter: new HomeAdapter({ root: directory }),
      authenticator: { authenticate: async (request) => accountOf(request), cleanAuthentication: async () => {} },
      plugins: [corrections],
    },
    {
      // The default handler shows stack traces, and ends a broken download as if it were whole.
      async errorHandler(status, message, request, response, error) {
        if (status < 400) return defaults.errorHandler(status, message, request, response, error);
        if (response.headersSent || request.socket.destroyed) return void response.destroy();
        if (error && XML_ERROR.test(error.message)) {
          return void response.status(400).type('text/plain').send('The body is not well-formed XML.\n');
        }
        if (status === 500) log.warn({ err: error, method: request.method }, 'the embedded store failed a request');
        response.status(status).type('text/plain');
        response.send(`${status === 500 ? 'The store could not do that.' : message}\n`);
      },
    },
  );
  nephele.disable('x-powered-by');
  return express().disable('x-powered-by').disable('etag').use(hideOrigin(directory)).use(MOUNT, nephele);
}
