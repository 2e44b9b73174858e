import type { XmlElement } from './xml.ts';

export interface Propstat {
  readonly status: number;
  readonly properties: readonly XmlElement[];
}

export interface DavResponse {
  /** The href as the server wrote it. Use `pathOfHref` to read it. */
  readonly href: string;
  /** Set where the response has one status in place of properties. */
  readonly status?: number;
  readonly propstats: readonly Propstat[];
}
