import qrcode from 'qrcode-generator';
import { type Html, html } from './html.ts';

/** The blank border that scanners need, in modules. */
const QUIET_ZONE = 4;

/** `text` must be ASCII, as a URI is. */
export function qrCode(text: string, label: string): Html {
  const code = qrcode(0, 'M');
  code.addData(text);
  code.make();
  const size = code.getModuleCount();
  let squares = '';
  for (let row = 0; row < size; row += 1) {
    for (let column = 0; column < size; column += 1)
      if (code.isDark(row, column)) squares += `M${column} ${row}h1v1h-1z`;
  }
  const box = [-QUIET_ZONE, -QUIET_ZONE, size + 2 * QUIET_ZONE, size + 2 * QUIET_ZONE].join(' ');
  return html`<svg class="qr" viewBox="${box}" role="img" aria-label="${label}" shape-rendering="crispEdges"><path d="${squares}"/></svg>`;
}
