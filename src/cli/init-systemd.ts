import { readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Config } from '../config/schema.ts';
import { shellWord } from './output.ts';

/** The unit's `StateDirectory`. */
export const STATE_DIRECTORY = '/var/lib/ocm-sidecar';
const NAME = 'ocm-sidecar';
const SHIPPED_UNIT = new URL(`../../config/${NAME}.service`, import.meta.url);
const PROGRAM = fileURLToPath(new URL('main.js', import.meta.url));

export function unitFileFor(configFile: string): string {
  return join(dirname(resolve(configFile)), `${NAME}.service`);
}

/** Quotes a word for a systemd unit file, and doubles `%`, which would start a specifier. */
function unitWord(word: string): string {
  return (/^[\w@+=:,./%-]+$/.test(word) ? word : JSON.stringify(word)).replaceAll('%', '%%');
}

/** Fills in the shipped unit file with the paths of this installation and this configuration. */
function unitText(configFile: string, config: Config, account: string, secretFiles: readonly string[]): string {
  const { directory } = config.store;
  const command = [process.execPath, PROGRAM, 'serve', '-c', configFile];
  const used = [...command, ...secretFiles, directory, config.store.caFile, config.tls?.acme?.caFile];
  const usesAny = (folders: RegExp): boolean => used.some((path) => path !== undefined && folders.test(path));
  const changes: Record<string, string | undefined> = {
    User: account,
    ExecStart: command.map((word) => unitWord(word).split('$').join('$$')).join(' '),
    ReadWritePaths: directory && unitWord(directory),
    ProtectHome: usesAny(/^\/(home|root)\//) ? 'read-only' : undefined,
    PrivateTmp: usesAny(/^(\/var)?\/tmp\//) ? 'no' : undefined,
  };
  const shipped = readFileSync(SHIPPED_UNIT, 'utf8');
  return shipped.slice(shipped.indexOf('[Unit]')).replace(/^#?(\w+)=.*$/gm, (line, key: string) => {
    const value = changes[key];
    return value === undefined ? line : `${key}=${value}`;
  });
}

/**
 * Writes a unit file beside the configuration, and returns the lines that say how to start it. The service runs as the
 * account that ran `init`, which can read the files that `init` wrote. If that is root, it gets an account of its own.
 */
export function writeUnit(file: string, config: Config, secretFiles: readonly string[]): string[] {
  const [configFile, unitFile] = [resolve(file), unitFileFor(file)];
  const { uid, username } = userInfo();
  writeFileSync(unitFile, unitText(configFile, config, uid === 0 ? NAME : username, secretFiles));

  const sudo = uid === 0 ? '' : 'sudo ';
  const start = `${sudo}install -m 644 ${shellWord(unitFile)} /etc/systemd/system/ && ${sudo}systemctl enable --now ${NAME}`;
  if (uid !== 0) return [`Start the sidecar:   ${start}`];
  const needed = [configFile, ...secretFiles];
  const inRootsHome = [process.execPath, PROGRAM, ...needed].filter((path) => path.startsWith('/root/'));
  return [
    ...inRootsHome.map((path) => `Warning: the service cannot read ${path}. Move it, and run this again.`),
    ...(config.store.directory ? [`The account ${NAME} must be able to write to ${config.store.directory}.`] : []),
    `Start the sidecar:   useradd --system ${NAME}; chown ${NAME} ${needed.map(shellWord).join(' ')} && ${start}`,
  ];
}
