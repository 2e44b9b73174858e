import { createWriteStream } from 'node:fs';
import { chmod, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Adapter, Properties, Resource } from '@nephele/adapter-file-system';
import { ForbiddenError, InsufficientStorageError, MethodNotSupportedError, type User } from 'nephele';
import { randomSecret } from '../crypto/secret.ts';
import { pathBelow, pathFromText, pathFromUrl, type SafePath } from '../dav/path.ts';
import { codeOf } from '../lib/errors.ts';
import type { Account } from './accounts.ts';

/** Nephele keeps locks and properties in files with this ending. It hides them from listings, but would serve them. */
export const METADATA_SUFFIX = '.nephelemeta';

/** Whether a listing may show `path`: it is in the account's home, or on the way there. */
export function isVisible(account: Account, path: SafePath): boolean {
  return pathBelow(account.home, path) !== undefined || pathBelow(path, account.home) !== undefined;
}

class QuotedProperties extends Properties {
  /** Nephele quotes the ETag header but not the property, which RFC 4918 section 15.6 says are the same text. */
  override async get(name: string): ReturnType<Properties['get']> {
    const value = await super.get(name);
    return name === 'getetag' ? `"${value}"` : value;
  }
}

class SafeResource extends Resource {
  static from({ adapter, baseUrl, path }: Resource): SafeResource {
    return new SafeResource({ adapter, baseUrl, path });
  }

  override async getProperties(): Promise<Properties> {
    return new QuotedProperties({ resource: this });
  }

  override async getInternalMembers(user: User): Promise<Resource[]> {
    const { home } = user as Account;
    const members = (await super.getInternalMembers(user)).map(SafeResource.from);
    const next = home[pathFromText(this.path).length];
    return next === undefined ? members : members.filter((member) => member.path === join(this.path, next));
  }

  /** Nephele writes in place, so an upload that broke off would destroy the old file. */
  override async setStream(input: Readable): Promise<void> {
    if (await this.isCollection()) throw new MethodNotSupportedError('This resource is an existing collection.');
    // The ending hides the file, and lets Nephele clear away one that a crash has left when its folder goes.
    const upload = join(dirname(this.absolutePath), `.upload-${randomSecret(16)}${METADATA_SUFFIX}`);
    try {
      await pipeline(input, createWriteStream(upload, { flags: 'wx' }));
      if (await this.exists()) await chmod(upload, (await this.getStats()).mode);
      await rename(upload, this.absolutePath);
    } catch (error) {
      await rm(upload, { force: true });
      throw codeOf(error) === 'ENOSPC' ? new InsufficientStorageError('The disk is full.') : error;
    }
  }

  /** Nephele offers chmod as a property, and its arithmetic clears every permission bit. */
  override async setMode(): Promise<void> {
    throw new ForbiddenError('File modes cannot be changed.');
  }
}

export class HomeAdapter extends Adapter {
  /** The request line and `Destination` are checked before Nephele sees them. This also covers tagged `If` lists. */
  override async isAuthorized(url: URL, method: string, baseUrl: URL, user: User): Promise<boolean> {
    const account = user as Account;
    try {
      const path = pathBelow(pathFromUrl(baseUrl.pathname), pathFromUrl(url.pathname));
      if (!path) return false;
      return method === 'PROPFIND' ? isVisible(account, path) : pathBelow(account.home, path) !== undefined;
    } catch {
      return false;
    }
  }

  override async getResource(url: URL, baseUrl: URL): Promise<Resource> {
    return SafeResource.from(await super.getResource(url, baseUrl));
  }

  override async newResource(url: URL, baseUrl: URL): Promise<Resource> {
    return SafeResource.from(await super.newResource(url, baseUrl));
  }
}
