import { createPublicKey, type JsonWebKey } from 'node:crypto';
import { readJwks } from '../../crypto/public-keys.ts';
import { httpUrl } from '../../ocm/discovery.ts';
import { isJsonObject, type Json } from '../../ocm/message.ts';
import { WEBAPP_TARGETS } from '../../ocm/share.ts';
import { type ConformanceFinding, finding, quoted, SECTIONS } from './finding.ts';

type Fault = string | false | undefined;

const MAX_ENTRIES = 64;

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';
const isWords = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);

export function lists(words: unknown, word: string): boolean {
  return Array.isArray(words) && words.includes(word);
}

/** Checks a discovery document as it was published. `parseDiscovery` forgives much that the draft does not allow. */
export function checkDiscovery(document: Json, plainHttp: boolean): ConformanceFinding[] {
  const { enabled, apiVersion, capabilities, criteria, resourceTypes } = document;
  const urlFault = (field: string): Fault => {
    const url = isText(document[field]) ? httpUrl(document[field]) : undefined;
    if (!url) return `${field} must be an absolute URL, and is ${quoted(document[field])}.`;
    return url.startsWith('http:') && !plainHttp && `${field} must use HTTPS.`;
  };
  const needs = (criterion: string, capability: string): Fault =>
    lists(criteria, criterion) &&
    !lists(capabilities, capability) &&
    `The criterion ${criterion} needs the capability ${capability}.`;
  const required = [
    enabled !== true && `enabled is ${quoted(enabled)}, so other servers will not use it.`,
    !isText(apiVersion) && 'apiVersion must be a string.',
    urlFault('endPoint'),
  ];
  const optional = [
    ...['capabilities', 'criteria'].map(
      (field) => field in document && !isWords(document[field]) && `${field} must be a list of strings.`,
    ),
    lists(capabilities, 'http-sig') && urlFault('jwksUri'),
    lists(capabilities, 'exchange-token') && urlFault('tokenEndPoint'),
    needs('must-exchange-token', 'exchange-token'),
    needs('must-use-http-sig', 'http-sig'),
  ];
  const section = SECTIONS.discoveryFields;
  return [
    finding('required-fields', section, required, `It is enabled, with API version ${quoted(apiVersion)}.`),
    finding('resource-types', section, resourceTypeFaults(resourceTypes), 'Its resource types are well formed.'),
    finding(
      'capabilities',
      section,
      optional,
      'Its capabilities and criteria agree, and have the URLs that they need.',
    ),
  ];
}

function resourceTypeFaults(resourceTypes: unknown): Fault[] {
  if (!Array.isArray(resourceTypes) || resourceTypes.length === 0)
    return ['resourceTypes must list at least one type.'];
  const names = new Set<string>();
  return resourceTypes.slice(0, MAX_ENTRIES).flatMap((entry: unknown) => {
    if (!isJsonObject(entry) || !isText(entry.name)) return ['Each resource type must be an object with a name.'];
    const faults = [
      names.has(entry.name) && 'it is listed twice.',
      !lists(entry.shareTypes, 'user') && 'shareTypes must contain "user".',
      ...(isJsonObject(entry.protocols)
        ? protocolFaults(entry.name, entry.protocols)
        : ['protocols must be an object.']),
    ];
    names.add(entry.name);
    return faults.map((fault) => fault && `Resource type ${quoted(entry.name)}: ${fault}`);
  });
}

function protocolFaults(name: string, protocols: Json): Fault[] {
  const { webdav, 'webdav-receive': dav, 'webapp-receive': app } = protocols;
  const targets = isJsonObject(app) ? app.targets : undefined;
  return [
    name === 'file' && webdav === undefined && dav === undefined && 'it must support webdav.',
    webdav !== undefined && !isText(webdav) && 'webdav must be a path.',
    dav !== undefined &&
      !(isJsonObject(dav) && (dav.uri === 'absolute' || dav.uri === 'relative')) &&
      'webdav-receive.uri must be "absolute" or "relative".',
    app !== undefined &&
      !(isWords(targets) && targets.every((target) => lists(WEBAPP_TARGETS, target))) &&
      'webapp-receive.targets must list only "blank" and "iframe".',
  ];
}

export function checkKeySet(keySet: unknown): ConformanceFinding {
  const keys: unknown[] = isJsonObject(keySet) && Array.isArray(keySet.keys) ? keySet.keys.slice(0, MAX_ENTRIES) : [];
  const faults = keys.length > 0 ? keys.flatMap(keyFaults) : ['jwksUri must serve a JWK Set with at least one key.'];
  const passed = `Each key has a kid and an asymmetric alg. We can verify with ${readJwks(keys).length} of ${keys.length}.`;
  return finding('keys', SECTIONS.keys, faults, passed);
}

function keyFaults(key: unknown): Fault[] {
  if (!isJsonObject(key) || !isText(key.kid)) return ['Each key must have a kid.'];
  const faults = [
    !isText(key.alg) && 'has no alg.',
    (key.kty === 'oct' || (isText(key.alg) && /^(?:none|HS\d+)$/.test(key.alg))) && 'must use an asymmetric algorithm.',
    ('d' in key || 'k' in key) && 'is published with its secret part. Replace it now.',
    ['RSA', 'EC', 'OKP'].some((type) => key.kty === type) && !isReadable(key) && 'cannot be read as a key.',
  ];
  return faults.map((fault) => fault && `The key ${quoted(key.kid)} ${fault}`);
}

function isReadable(key: Json): boolean {
  try {
    return Boolean(createPublicKey({ key: key as JsonWebKey, format: 'jwk' }));
  } catch {
    return false;
  }
}
