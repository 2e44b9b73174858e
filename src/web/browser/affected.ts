import { pathBelow, pathFromText, type SafePath } from '../../dav/path.ts';
import type { SentShare } from '../../sharing/index.ts';
import { warning } from '../view/components.ts';
import { type Content, html } from '../view/html.ts';
import type { Place } from './place.ts';

const MAX_NAMED = 20;

function list(lead: string, shares: readonly SentShare[]): Content {
  if (shares.length === 0) return undefined;
  const items = shares.slice(0, MAX_NAMED).map(({ shareWith, name }) => html`<li>${shareWith}, who has “${name}”</li>`);
  return html`<p>${lead}</p><ul>${items}${shares.length > MAX_NAMED && html`<li>and ${shares.length - MAX_NAMED} more</li>`}</ul>`;
}

/**
 * Names the recipients whose shares end if `paths` are deleted (`end`), or move along if they are renamed (`follow`).
 */
export async function whoIsAffected(
  place: Place,
  paths: readonly SafePath[],
  shares: 'end' | 'follow',
): Promise<Content> {
  const [inside, around]: [SentShare[], SentShare[]] = [[], []];
  for (const share of (await place.shares?.()) ?? []) {
    const root = pathFromText(share.path);
    if (paths.some((path) => pathBelow(path, root))) inside.push(share);
    else if (paths.some((path) => pathBelow(root, path))) around.push(share);
  }
  if (inside.length + around.length === 0) return undefined;
  return warning([
    list(
      shares === 'end' ? 'These people lose access, as their shares end:' : 'These people keep their access:',
      inside,
    ),
    list('These people see the change:', around),
  ]);
}
