// The baseline: http-proxy with pooled connections, adding a credential and nothing else.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import httpProxy from 'http-proxy';

const [port, target, authorization, ...tlsFiles] = process.argv.slice(2);
const [ca, cert, key] = tlsFiles.map((file) => readFileSync(file));
const { Agent, createServer } = ca ? https : http;
const proxy = httpProxy.createProxyServer({
  target,
  agent: new Agent({ keepAlive: true, ...(ca && { ca }) }),
  headers: { authorization },
});
proxy.on('error', (_error, _request, response) => response.destroy());
createServer({ cert, key }, (request, response) => proxy.web(request, response)).listen(Number(port), '127.0.0.1');
