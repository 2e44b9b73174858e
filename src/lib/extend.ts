/**
 * `{ ...base, ...added }`, for code that runs for every file. Node 20 takes over ten times as long for a spread that is
 * followed by new fields, and an upload passes through a dozen of those.
 */
export function extend<Base extends object, Added extends object>(base: Base, added: Added): Base & Added {
  return Object.assign({}, base, added);
}
