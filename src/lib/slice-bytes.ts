/** The bytes from `start` up to `end`, which is where the reading of `chunks` stops. */
export async function* sliceBytes(
  chunks: AsyncIterable<Buffer>,
  start: number,
  end = Infinity,
): AsyncGenerator<Buffer> {
  let position = 0;
  for await (const chunk of chunks) {
    const part = chunk.subarray(Math.max(start - position, 0), end - position);
    position += chunk.length;
    if (part.length > 0) yield part;
    if (position >= end) return;
  }
}
