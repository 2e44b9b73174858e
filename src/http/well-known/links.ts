import { SaxesParser } from 'saxes';
import { z } from 'zod';
import { SidecarError } from '../../lib/errors.ts';
import { parseJson } from '../../lib/json.ts';
import type { Services } from '../services.ts';
import type { Answer, Handler } from './handler.ts';

/** OCM registers no link relation, so we use the specification's URL as one. */
export const OCM_RELATION = 'https://github.com/cs3org/OCM-API';
const XRD_NAMESPACE = 'http://docs.oasis-open.org/ns/xri/xrd-1.0';

const jrdSchema = z.looseObject({ links: z.array(z.looseObject({ rel: z.string() })).default([]) });
type Jrd = z.infer<typeof jrdSchema>;

function discoveryLink({ settings }: Services): { rel: string; type: string; href: string } {
  return { rel: OCM_RELATION, type: 'application/json', href: `${settings.current.publicUrl}/.well-known/ocm` };
}

/** Builds a reply that scripts of any origin may read, as RFC 7033, section 5, requires. */
function document(type: string, text: string): Answer {
  return {
    status: 200,
    headers: { 'content-type': type, 'access-control-allow-origin': '*' },
    body: Buffer.from(text),
  };
}

function readJrd(answer: Answer | undefined): Jrd | undefined {
  return answer?.status === 200 ? jrdSchema.safeParse(parseJson(answer.body.toString())).data : undefined;
}

function withLink(services: Services, jrd: Jrd): Jrd {
  return { ...jrd, links: [...jrd.links.filter(({ rel }) => rel !== OCM_RELATION), discoveryLink(services)] };
}

/** Whether a resource is on our host. The user is not checked, so that the reply does not reveal who exists. */
function isOurs({ settings }: Services, resource: string): boolean {
  const { host, hostname } = new URL(settings.current.publicUrl);
  const named = /^acct:.+@([^@]+)$/i.exec(resource)?.[1]?.toLowerCase();
  return named === undefined ? URL.parse(resource)?.host === host : named === host || named === hostname;
}

export const webFinger: Handler = (services, { method, name, query }, previous) => {
  if (method !== 'GET' || name !== 'webfinger') return previous;
  const [resource, ...more] = query.getAll('resource');
  if (!resource || more.length > 0 || !URL.canParse(resource)) {
    throw new SidecarError(400, 'bad_resource', 'Give one `resource`, such as acct:alice@example.org.', {
      field: 'resource',
    });
  }
  if (!isOurs(services, resource)) return previous;
  const jrd = withLink(services, readJrd(previous) ?? { subject: resource, links: [] });
  const wanted = query.getAll('rel');
  const links = jrd.links.filter(({ rel }) => wanted.length === 0 || wanted.includes(rel));
  return document('application/jrd+json', JSON.stringify({ ...jrd, links }));
};

export const hostMetaJson: Handler = (services, { method, name }, previous) => {
  if (method !== 'GET' || name !== 'host-meta.json') return previous;
  return document('application/json', JSON.stringify(withLink(services, readJrd(previous) ?? { links: [] })));
};

/** Splits an XRD document before its closing tag. Undefined if it is anything else, or has no content. */
function splitXrd(xml: string): [string, string] | undefined {
  const parser = new SaxesParser({ xmlns: true });
  let end: number | undefined;
  parser.on('doctype', () => parser.fail('a DTD is not accepted'));
  // The last closing tag is the root element's.
  parser.on('closetag', ({ uri, local, isSelfClosing }) => {
    const isXrd = uri === XRD_NAMESPACE && local === 'XRD' && !isSelfClosing;
    end = isXrd ? xml.lastIndexOf('</', parser.position - 1) : undefined;
  });
  try {
    parser.write(xml).close();
  } catch {
    return undefined;
  }
  return end === undefined ? undefined : [xml.slice(0, end), xml.slice(end)];
}

export const hostMeta: Handler = (services, question, previous) => {
  if (question.method !== 'GET' || question.name !== 'host-meta') return previous;
  // A client may ask for the JSON form at this path too (RFC 6415, appendix A).
  if (question.accept?.split(/[,;]/, 1)[0]?.trim() === 'application/json') {
    return hostMetaJson(services, { ...question, name: 'host-meta.json' }, previous);
  }
  const { rel, type, href } = discoveryLink(services);
  const [head, tail] = splitXrd(previous?.body.toString() ?? '') ?? [
    `<?xml version="1.0" encoding="UTF-8"?>\n<XRD xmlns="${XRD_NAMESPACE}">\n`,
    '</XRD>\n',
  ];
  const link = `  <Link xmlns="${XRD_NAMESPACE}" rel="${rel}" type="${type}" href="${href}"/>\n`;
  return document('application/xrd+xml', head + link + tail);
};
