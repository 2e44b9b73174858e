import { distance } from 'fastest-levenshtein';
import { alternativeOfType, keysOf, type Shape } from './shape.ts';

const folded = (key: string): string => key.toLowerCase().replace(/[^a-z0-9]/g, '');

/** Lists every section that has `key`, to help with a key that is spelt correctly but wrongly indented. */
function placesOf(key: string, shape: Shape, prefix: string): string[] {
  const section = alternativeOfType(shape, 'object');
  if (!section) return [];
  const children = Object.entries(section.properties ?? {});
  if (typeof section.additionalProperties === 'object') children.push(['NAME', section.additionalProperties]);
  const here = keysOf(section).includes(key) ? [prefix + key] : [];
  return [...here, ...children.flatMap(([name, child]) => placesOf(key, child, `${prefix}${name}.`))];
}

/** Advice for a key that `section` does not have. */
export function adviceForUnknownKey(key: string, section: Shape, root: Shape): string {
  const known = keysOf(section);
  const typed = folded(key);
  const [nearest] = known
    .map((name) => ({ name, edits: distance(typed, folded(name)) }))
    .sort((a, b) => a.edits - b.edits);
  if (nearest?.edits === 0) return `Did you mean ${nearest.name}?`;

  const places = placesOf(key, root, '');
  if (places.length > 0) return `Did you mean ${places.join(' or ')}? Check the indentation.`;
  if (nearest && nearest.edits <= Math.max(2, typed.length / 3)) return `Did you mean ${nearest.name}?`;

  const longer = known.filter((name) => typed.length > 2 && folded(name).includes(typed));
  return longer.length > 0 ? `Did you mean ${longer.join(' or ')}?` : `The keys here are ${known.join(', ')}.`;
}
