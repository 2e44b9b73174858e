// The baseline: http-proxy with pooled connections, adding a credential and nothing else.
import { Agent, createServer } from 'node:http';
import httpProxy from 'http-proxy';

const [port, target, authorization] = process.argv.slice(2);
const proxy = httpProxy.createProxyServer({
  target,
  agent: new Agent({ keepAlive: true }),
  headers: { authorization },
});
proxy.on('error', (_error, _request, response) => response.destroy());
createServer((request, response) => proxy.web(request, response)).listen(Number(port), '127.0.0.1');
