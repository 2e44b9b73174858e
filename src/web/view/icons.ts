import { type Html, html } from './html.ts';

/** SVG paths on a grid of 24 by 24. */
const STROKES = {
  mesh: 'M12 3a2.5 2.5 0 1 0 .01 0M5 15.5a2.5 2.5 0 1 0 .01 0M19 15.5a2.5 2.5 0 1 0 .01 0M10.8 7.8l-4.6 8M13.2 7.8l4.6 8M7.5 18h9',
  folder: 'M3 7a2 2 0 0 1 2-2h4l2.5 2.5H19a2 2 0 0 1 2 2V17a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2z',
  file: 'M7 3h7l5 5v11a2 2 0 0 1-2 2H7a2 2 0 0 1-2-2V5a2 2 0 0 1 2-2M14 3v5h5',
  image: 'M5 4h14a1 1 0 0 1 1 1v14a1 1 0 0 1-1 1H5a1 1 0 0 1-1-1V5a1 1 0 0 1 1-1M4 17l5-6 4 5 3-3 4 4M15.5 8.5h.01',
  sent: 'M21 3L3 10.5l7 3.5 3.5 7zM10 14l5-5',
  inbox: 'M3 13l3-8h12l3 8v6H3zM3 13h5l1.5 3h5l1.5-3h5',
  person: 'M12 4a4 4 0 1 0 .01 0M4.5 20.5a7.5 5.5 0 0 1 15 0',
  settings: 'M4 7h9M19 7h1M16 4.5a2.5 2.5 0 1 0 .01 0M4 17h1M11 17h9M8 14.5a2.5 2.5 0 1 0 .01 0',
  server: 'M4 4h16v7H4zM4 13h16v7H4zM7.5 7.5h.01M7.5 16.5h.01',
  upload: 'M12 16V4M7.5 8.5L12 4l4.5 4.5M4 16v4h16v-4',
  download: 'M12 4v12M7.5 11.5L12 16l4.5-4.5M4 16v4h16v-4',
  copy: 'M9 9h11v11H9zM15 5V4H4v11h1',
  plus: 'M12 5v14M5 12h14',
  rename: 'M4 20l1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5',
  trash: 'M4 7h16M9.5 7V4h5v3M6 7l1 13h10l1-13',
  open: 'M14 4h6v6M20 4l-9 9M18 14v6H4V6h6',
  search: 'M10.5 4a6.5 6.5 0 1 0 .01 0M15.5 15.5L20 20',
  warning: 'M12 4l9.5 16h-19zM12 10.5v4M12 17.2h.01',
  check: 'M5 12.5l4.5 4.5L19 7.5',
  bell: 'M6 17v-6a6 6 0 0 1 12 0v6l1.5 1.5h-15zM10.5 21h3',
  screen: 'M3 5h18v11H3zM9 20h6M12 16v4',
  move: 'M4 12h15M13.5 6.5L19 12l-5.5 5.5',
  up: 'M12 20V5M6 11l6-6 6 6',
  lock: 'M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3',
} as const;

export type IconName = keyof typeof STROKES;

export function icon(name: IconName): Html {
  return html`<svg class="icon icon-${name}" viewBox="0 0 24 24" aria-hidden="true"><path d="${STROKES[name]}"/></svg>`;
}
