let waiting: (() => void)[] = [];

function writeAll(): void {
  const writes = waiting;
  waiting = [];
  for (const write of writes) write();
}

/**
 * Runs `write` at the end of this turn of the event loop, together with the turn's other writes. A write to a process
 * that sleeps has to wake it, which costs more than the write itself. Writes that follow each other wake it only once.
 */
export function writeSoon(write: () => void): void {
  if (waiting.push(write) === 1) setImmediate(writeAll);
}
