// What a process costs, read from Linux's /proc.
import { readFileSync } from 'node:fs';
import { withWorkers } from '../test/support/stores.ts';

const TICKS_PER_SECOND = 100;

function sumOver(pid: number, file: string, read: (text: string) => number) {
  return withWorkers(pid).reduce((sum, member) => sum + read(readFileSync(`/proc/${member}/${file}`, 'utf8')), 0);
}

/** User and system time of the process, its threads and its workers. */
export function cpuSeconds(pid: number) {
  return sumOver(pid, 'stat', (text) => {
    const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
    return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  });
}

function mebibytes(pid: number, field: string) {
  return sumOver(pid, 'status', (text) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(text)[1]) / 1024);
}

export const residentMiB = (pid: number) => mebibytes(pid, 'VmRSS');

/** The most resident memory since the process started. */
export const peakMiB = (pid: number) => mebibytes(pid, 'VmHWM');
