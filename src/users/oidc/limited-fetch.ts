export const MAX_PROVIDER_REPLY_BYTES = 1024 * 1024;

/** `fetch`, which fails on a reply that is too large. The library would read any reply whole. */
export async function limitedFetch(url: string, init: RequestInit): Promise<Response> {
  const response = await fetch(url, init);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    // The library passes a TypeError on as it is, as it does for a broken connection.
    if (size > MAX_PROVIDER_REPLY_BYTES) throw new TypeError(`a reply is over ${MAX_PROVIDER_REPLY_BYTES} bytes`);
    chunks.push(chunk);
  }
  return new Response(size > 0 ? Buffer.concat(chunks) : null, response);
}
