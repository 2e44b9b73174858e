import { joinPaths, pathFromText, type SafePath } from '../../dav/path.ts';
import type { Entry, FileSystem } from '../../files/file-system.ts';
import { membersOf } from '../../files/reading.ts';

/** What a name will hold. */
export interface Content {
  /** Where that lies in the space today. Null for nothing. */
  readonly at: SafePath | null;
  /** Whether the recipient wrote this content. It is set where the file's time and ETag cannot show that. */
  readonly verdict?: 'theirs' | 'not theirs';
}

interface Node {
  /** Undefined if no step has touched this name, so it is still a member of the parent's content. */
  content?: Content;
  readonly members: Map<string, Node>;
}

/** A share's tree as it will be once the steps that are planned so far have been taken. Nothing is changed. */
export class Preview {
  readonly #files: FileSystem;
  readonly #top: Node;

  /** `files` is the whole space, its trash included. */
  constructor(files: FileSystem, root: SafePath) {
    this.#files = files;
    this.#top = { content: { at: root }, members: new Map() };
  }

  contentOf(path: SafePath): Content {
    let node: Node | undefined = this.#top;
    let content = node.content as Content;
    for (const name of path) {
      node = node?.members.get(name);
      content = node?.content ?? { at: content.at && joinPaths(content.at, pathFromText(name)) };
    }
    return content;
  }

  async stat(path: SafePath): Promise<Entry | undefined> {
    const { at } = this.contentOf(path);
    return at ? this.#files.stat(at) : undefined;
  }

  async *members(folder: SafePath): AsyncGenerator<Entry> {
    const planned = this.#nodeAt(folder).members;
    const { at } = this.contentOf(folder);
    for await (const entry of at ? membersOf(this.#files, at) : []) if (!planned.get(entry.name)?.content) yield entry;
    for (const [name, { content }] of [...planned]) {
      const entry = content?.at && (await this.#files.stat(content.at));
      if (entry) yield { ...entry, name };
    }
  }

  put(path: SafePath, content: Content): void {
    const node = this.#nodeAt(path);
    node.content = content;
    node.members.clear();
  }

  move(from: SafePath, to: SafePath): void {
    const members = [...this.#nodeAt(from).members];
    this.put(to, this.contentOf(from));
    for (const [name, member] of members) this.#nodeAt(to).members.set(name, member);
    this.put(from, { at: null });
  }

  #nodeAt(path: SafePath): Node {
    let node = this.#top;
    for (const name of path) {
      const member = node.members.get(name) ?? { members: new Map() };
      node.members.set(name, member);
      node = member;
    }
    return node;
  }
}
