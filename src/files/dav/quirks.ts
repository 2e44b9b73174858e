/** Each way in which a server departs from RFC 4918, and what the client does about it. */
export const QUIRKS = {
  slashMatters: 'It may want a final slash on a folder and none on a file, so a refusal is tried again the other way.',
  refusesMissing: 'It may refuse a path that leads through a file, so a refusal is checked from the root down.',
  servesOtherContent: 'It may answer a GET with an index page or a type map, so a reply with no ETag is checked.',
  takesDate: "It may take a file's time from the Date header, which keeps two writes in one second apart.",
  judgesConditions: 'Only it can judge If-Match and the like in one step with the change, so they are passed on.',
  noPropfind: 'It knows no PROPFIND, so a file is described by HEAD.',
  setsModified: "It sets a file's time by a PROPPATCH of DAV:lastmodified.",
} as const;

export type Quirks = { readonly [Name in keyof typeof QUIRKS]?: boolean };
