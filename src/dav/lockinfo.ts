import { badXml, parseBody } from './request-body.ts';
import { DAV, davChild, davElement, textOf, writeDocument, writeElement, type XmlElement } from './xml.ts';

export interface Lockinfo {
  readonly scope: 'exclusive' | 'shared';
  readonly owner?: XmlElement;
  /** oCIS and OpenCloud choose a token themselves, and use it whatever the server answers. */
  readonly proposedToken?: string;
}

// oCIS and OpenCloud use XML prefixes in a LOCK body without declaring them.
function resolvePrefix(prefix: string): string | undefined {
  if (prefix === '') return undefined;
  return prefix.toLowerCase() === 'd' ? DAV : `urn:undeclared:${encodeURIComponent(prefix)}`;
}

/** Undefined for an empty body, which asks to refresh a lock. */
export function parseLockinfo(text: string): Lockinfo | undefined {
  if (text === '') return undefined;
  const document = parseBody(text, 'lockinfo', resolvePrefix);
  const scope = (['exclusive', 'shared'] as const).find((each) => davChild(davChild(document, 'lockscope'), each));
  if (!scope) throw badXml('lockscope must be exclusive or shared.');
  if (!davChild(davChild(document, 'locktype'), 'write')) throw badXml('locktype must be write.');
  const token = davChild(document, 'locktoken');
  const proposedToken = textOf(davChild(token, 'href') ?? token) || undefined;
  return { scope, owner: davChild(document, 'owner'), proposedToken };
}

export function writeLockinfo({ scope, owner }: Lockinfo): string {
  // The owner is optional, and oCIS leaves it out, but Nephele insists on one.
  const named = owner?.children.length ? owner : davElement('owner', 'ocm-sidecar');
  const kind = `<d:lockscope><d:${scope}/></d:lockscope><d:locktype><d:write/></d:locktype>`;
  return writeDocument('lockinfo', kind + writeElement(named));
}
