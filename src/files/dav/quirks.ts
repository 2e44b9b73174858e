/** Each way in which a server departs from RFC 4918, and what the sidecar does about it. `doctor` shows these words. */
const QUIRKS = {
  // Assumed of every store, since allowing for them costs nothing where they are absent.
  slashMatters: 'It may want a final slash on a folder and none on a file, so a refusal is tried again the other way.',
  refusesMissing: 'It may refuse a path that leads through a file, so a refusal is checked from the root down.',
  servesOtherContent: 'It may answer a GET with an index page or a type map, so a reply with no ETag is checked.',
  takesDate: "It may take a file's time from the Date header, which keeps two writes in one second apart.",

  // Found by probing the store.
  writesInPlace: 'An upload that breaks off may damage the old file, so uploads go to a hidden name first.',
  makesParents: 'An upload or a new folder in a missing folder makes that folder, so the folder is looked for first.',
  moveMakesParents: 'Only a move into a missing folder makes that folder, so it is looked for before a move.',
  ignoresCase: 'It ignores case in names, so two such spellings are one location.',
  normalisesUnicode: 'It takes composed and decomposed letters for the same, so two such spellings are one location.',
  noLocks: "It has no locks that work as RFC 4918 says, so the sidecar's database keeps them.",
  noProperties: "It does not keep custom properties through every change, so the sidecar's database does.",
  datesByHeader: "It takes a new file's time from the Date header, and its ETag follows, so it is not asked for them.",
  etagsDiffer: "A file's ETag differs between GET and PROPFIND, so only the listed one is shown.",
  rawHrefs: 'It does not percent-encode the names that it lists, so they are not decoded.',
  rawDestination: 'It does not decode the Destination header, so that is not encoded.',
  noFileCopy: 'It cannot copy a file, so the sidecar reads it and writes it again.',
  noFolderCopy: 'It cannot copy a folder, so that is done entry by entry.',
  deletesOnlyEmpty: 'It deletes only empty folders, so a full one is emptied entry by entry.',
  skipsReusedFolder: 'It confirms a folder with the name of a deleted one and makes none, so that is made by a move.',
  unsafeInPath: 'It misreads these in a name, so such names are refused:',
  unsafeInDestination: 'It misreads these in the name that a move gives, so the sidecar copies and deletes instead:',
  unsafeInDestinationFolder: 'It misreads these in the folder that a move leads to, so the same is done there:',

  // Known of peers.
  judgesConditions: 'Only it can judge If-Match and the like in one step with the change, so they are passed on.',
  noPropfind: 'It knows no PROPFIND, so a file is described by HEAD.',
  setsModified: "It sets a file's time by a PROPPATCH of DAV:lastmodified.",
} as const;

/** The `unsafeIn` quirks list the names of hazards: see `hazards.ts`. */
export type Quirks = {
  readonly [Name in keyof typeof QUIRKS]?: Name extends `unsafeIn${string}` ? readonly string[] : boolean;
};

/** The quirks that are set, in the order of the table. */
export function describeQuirks(quirks: Quirks): { name: string; reason: string }[] {
  return Object.entries(QUIRKS).flatMap(([name, reason]) => {
    const value = quirks[name as keyof Quirks];
    if (typeof value !== 'object') return value ? [{ name, reason }] : [];
    const listed = value.map((hazard) => (hazard.length === 1 ? `"${hazard}"` : hazard)).join(', ');
    return listed ? [{ name, reason: `${reason} ${listed}.` }] : [];
  });
}
