import { extname } from 'node:path';

export interface Preview {
  readonly kind: 'image' | 'audio' | 'video' | 'pdf';
  readonly type: string;
}

/** The type follows from the name, since a peer may claim any type. SVG can hold scripts, so it is shown as text. */
const TYPES = new Map([
  ['.avif', 'image/avif'],
  ['.bmp', 'image/bmp'],
  ['.gif', 'image/gif'],
  ['.jpeg', 'image/jpeg'],
  ['.jpg', 'image/jpeg'],
  ['.png', 'image/png'],
  ['.webp', 'image/webp'],
  ['.flac', 'audio/flac'],
  ['.m4a', 'audio/mp4'],
  ['.mp3', 'audio/mpeg'],
  ['.oga', 'audio/ogg'],
  ['.ogg', 'audio/ogg'],
  ['.opus', 'audio/ogg'],
  ['.wav', 'audio/wav'],
  ['.m4v', 'video/mp4'],
  ['.mov', 'video/quicktime'],
  ['.mp4', 'video/mp4'],
  ['.ogv', 'video/ogg'],
  ['.webm', 'video/webm'],
  ['.pdf', 'application/pdf'],
]);

/** A share without downloads shows only images, since a browser's players and PDF viewer all offer to save the file. */
export function previewOf(name: string, { viewOnly }: { readonly viewOnly?: boolean } = {}): Preview | undefined {
  const type = TYPES.get(extname(name).toLowerCase());
  const kind = (type === 'application/pdf' ? 'pdf' : type?.split('/')[0]) as Preview['kind'];
  return type && (kind === 'image' || !viewOnly) ? { kind, type } : undefined;
}
