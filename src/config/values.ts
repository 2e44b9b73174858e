import { isIP } from 'node:net';
import { z } from 'zod';
import { parseListen } from '../lib/listen.ts';

/** Text that may also be given as `<key>File`, the path of a file that holds it. */
export function secret(description: string): z.ZodString {
  return z.string().min(1).meta({ description, secret: true });
}

/** A path on disk. A relative one starts at the configuration file. */
export function filePath(description: string): z.ZodString {
  return z.string().min(1).meta({ description, path: true });
}

export function positive(
  fallback: number,
  description: string,
  max = Number.MAX_SAFE_INTEGER,
): z.ZodDefault<z.ZodNumber> {
  return z.number().int().min(1).max(max).default(fallback).describe(description);
}

export function seconds(fallback: number, description: string, max = 31_536_000): z.ZodDefault<z.ZodNumber> {
  return positive(fallback, description, max);
}

export function emailAddress(description: string): z.ZodString {
  return z
    .string()
    .regex(/^[^\s@<>,;"]+@[^\s@<>,;"]+$/, 'must be a bare e-mail address')
    .describe(description);
}

export function flag(fallback: boolean, description: string): z.ZodDefault<z.ZodBoolean> {
  return z.boolean().default(fallback).describe(description);
}

export function httpUrl(description: string): z.ZodString {
  return z
    .string()
    .refine(isPlainHttpUrl, 'must be an http(s) URL with no login, query or fragment')
    .describe(description);
}

export function isPlainHttpUrl(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search && !url.hash;
}

export function isProxyUrl(text: string): boolean {
  const url = URL.parse(text);
  return url !== null && /^https?:$/.test(url.protocol) && url.pathname === '/' && !url.search;
}

export function listenAddress(description: string): z.ZodString {
  return z
    .string()
    .refine((text) => parseListen(text).port <= 65_535, 'must be HOST:PORT, such as 127.0.0.1:8080')
    .describe(description);
}

export function isNetwork(text: string): boolean {
  const [address = '', bits, ...rest] = text.split('/');
  const version = isIP(address);
  if (version === 0 || rest.length > 0) return false;
  return bits === undefined || (/^\d{1,3}$/.test(bits) && Number(bits) <= (version === 4 ? 32 : 128));
}

export function networks(description: string): z.ZodDefault<z.ZodArray<z.ZodString>> {
  const network = z.string().refine(isNetwork, 'must be an IP address or a CIDR range, such as 10.0.0.0/8');
  return z.array(network).default([]).describe(description);
}
