/** Shows control and direction characters as escapes, so that a peer's text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function show(value: unknown): string {
  return typeof value === 'string' && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value);
}

/** Turns a JSON log line into one line for a person. */
export function textLine(json: string): string {
  const { time, level, msg, event: _sameAsMessage, ...fields } = JSON.parse(json) as Record<string, unknown>;
  const clock = new Date(Number(time)).toTimeString().slice(0, 8);
  const rest = Object.entries(fields).map(([key, value]) => ` ${key}=${show(value)}`);
  return `${printable(`${clock} ${String(level).toUpperCase().padEnd(5)} ${msg ?? ''}${rest.join('')}`)}\n`;
}
