import type { KeyRotation } from '../crypto/own-keys.ts';
import type { IncomingMessage } from '../crypto/signature.ts';
import type { SendOptions } from '../files/dav/http/pool.ts';
import type { HttpRequest } from '../files/dav/http/request.ts';
import type { DavReply } from '../files/dav/transport.ts';
import type { Address, Server } from '../ocm/address.ts';
import type { Dialect, Peer } from '../ocm/dialects.ts';
import type { Discovery } from '../ocm/discovery.ts';
import type { Json } from '../ocm/message.ts';
import type { Mount } from '../ocm/mount.ts';
import type {
  Permission,
  ProtocolName,
  Requirement,
  ResourceType,
  Share,
  ShareType,
  WebappTarget,
} from '../ocm/share.ts';
import type { AccessToken } from '../ocm/token.ts';
import type { ConformanceFinding } from './conformance/finding.ts';

export type IncomingRequest = IncomingMessage;
export type { KeyRotation };

/** The server that a request claims to come from. Unless `signed` is true, anyone may have sent it. */
export interface Caller {
  readonly host: string;
  readonly signed: boolean;
  /** The signature covers `OCM-Journal-Id`. */
  readonly coversJournalId: boolean;
}

export interface PeerRequest {
  readonly url: URL | string;
  readonly method: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Buffer;
}

/** A whole reply, of any status. */
export interface PeerReply {
  readonly status: number;
  /** The body as JSON whatever its `Content-Type`, or `undefined`. */
  readonly json: unknown;
  readonly text: string;
  /** The status and the peer's error message, shortened to one line. */
  readonly reason: string;
  readonly retryAfterSeconds?: number;
}

export interface CallOptions {
  readonly maxBytes?: number;
  readonly deadlineMs?: number;
  readonly signal?: AbortSignal;
}

/** What a user asks to share, and how. */
export interface ShareRequest {
  readonly shareType: ShareType;
  /** The share is for the group of that name on every server of a federation. */
  readonly federated?: boolean;
  readonly resourceType: ResourceType;
  readonly protocols: readonly ProtocolName[];
  readonly permissions: readonly Permission[];
  readonly requireMfa: boolean;
}

export interface ShareRequirements {
  readonly requirements: readonly Requirement[];
  readonly webappTargets: readonly WebappTarget[];
}

export interface FederationServer extends Server {
  readonly url: string;
  readonly displayName: string;
}

export interface Federation {
  readonly name: string;
  readonly servers: readonly FederationServer[];
}

/** What we remember of a peer. Times are milliseconds since 1970. */
export interface PeerStatus {
  readonly host: string;
  readonly dialect?: string;
  readonly provider?: string;
  readonly mustSign: boolean;
  /** We sign requests to it with the RSA key. Such peers store that key, and may refuse a new one. */
  readonly pinsLegacyKey?: boolean;
  readonly lastContactAt?: number;
  readonly lastError?: string;
  readonly lastErrorAt?: number;
  /** When the present run of failures began. */
  readonly unreachableSince?: number;
}

export interface PeerInspection extends PeerStatus {
  readonly discovery: Discovery;
  readonly keys: readonly { readonly keyId: string; readonly algorithm: string; readonly scheme: string }[];
  /** How we will talk to it. */
  readonly talk: Omit<Dialect, 'shareName'>;
  /** What will block sharing, in plain words. */
  readonly problems: readonly string[];
  /** What limits sharing without blocking it. */
  readonly notes: readonly string[];
  /** What the other side must do, in words that can be sent on to its operator. */
  readonly theirSteps: readonly string[];
  /** Our entry for its providers file, if it has one. */
  readonly providersEntry?: Json;
}

/**
 * Everything that concerns other servers. Failures are `SidecarError`s: 403 `peer_denied` by policy, and 502
 * `peer_unreachable` (worth a retry), `peer_address_refused`, `peer_not_ocm` or `peer_bad_reply`.
 */
export interface Peers {
  /** Our own server. */
  readonly self: Server;
  localAddress(id: string): Address;
  /** Returns the cached discovery, or fetches it. Pass `anonymous` if a caller who has not signed in chose the host. */
  discover(server: Server, options?: { readonly anonymous?: boolean }): Promise<Peer>;
  /** Like `discover`, but returns the stored discovery of a peer that is down, so that a message can be queued. */
  recall(server: Server): Promise<Peer>;
  /**
   * Checks a request against the peer and our policy, and throws 400 or 403 with the cause. The caller checks invites.
   */
  requirementsFor(peer: Peer, request: ShareRequest): ShareRequirements;

  /** Posts a message, signed with the scheme that the peer accepts. */
  post(
    server: Server,
    endpoint: 'shares' | 'notifications' | 'invite-accepted',
    body: Json | string,
    options?: CallOptions & { readonly journalId?: number },
  ): Promise<PeerReply>;
  /** A signed GET below the peer's `endPoint`, such as `journal?since=0&messageType=share`. */
  get(server: Server, pathAndQuery: string, options?: CallOptions): Promise<PeerReply>;
  /** A WebDAV request to the origin of `url`, through the address guard. A redirect is returned, never followed. */
  dav(url: URL, request: HttpRequest, options: SendOptions): Promise<DavReply>;

  /**
   * Checks that a request comes from `server`, and that our policy allows that server. An unsigned request passes only
   * if the server has never published a key. Throws 401 `signature_invalid` or `signature_required`, 403, or 503
   * `key_unavailable`.
   */
  authenticate(request: IncomingRequest, server: Server): Promise<Caller>;
  /** Returns the host that signed a request with RFC 9421. Throws 403 without such a signature, or 503. */
  identify(request: IncomingRequest): Promise<string>;
  /**
   * Applies our rules to an incoming share, live or replayed: a required code flow, usable URIs, and the origin of an
   * unsigned one. Returns it without the protocols that are switched off. Invites are left to the caller.
   */
  admit(share: Share, signed: boolean): Promise<Share>;

  /** Throws 404 `no_webdav` for a share without WebDAV. */
  mount(share: Share): Promise<Mount>;
  /** Throws 404 `no_webapp` for a share without a web app. */
  webappUrl(share: Share): Promise<URL>;
  /**
   * Exchanges a code for a token, without caching. Throws 502 `code_refused` if the peer says that the code is invalid.
   */
  exchangeCode(server: Server, code: string): Promise<AccessToken>;
  /**
   * Tests whether a received share still opens, and never throws. The result is `gone` only if the peer refuses the
   * share itself. Pass `unshared` after a `SHARE_UNSHARED`: the dialect's `endedStatus` then counts as a refusal too.
   */
  tryShare(share: Share, options?: { readonly unshared?: boolean }): Promise<'open' | 'gone' | 'unknown'>;

  readonly policy: {
    /** Makes no query, so it can be called for every request. */
    allows(host: string): boolean;
    /** Throws 403 `peer_denied`, and audits it. */
    check(host: string): void;
    criteria(): string[];
  };
  federations(): readonly Federation[];
  /** The other servers of a federation that our policy allows. Throws 404, or 503 until its directory has been read. */
  federationServers(name: string): readonly FederationServer[];
  /** Returns a server's page for accepting invites, for the WAYF page. It must be on that server's own host. */
  inviteDialog(server: Server): Promise<URL>;

  status(host: string): Promise<PeerStatus | undefined>;
  list(): Promise<PeerStatus[]>;
  /** Discovers a server afresh, and reports what would limit or block sharing with it. */
  inspect(server: Server): Promise<PeerInspection>;
  /** Checks a server against the draft, with requests that change nothing there. */
  test(server: Server): Promise<ConformanceFinding[]>;
  /** Drops all that we know of a host, including that it must sign. False if there was nothing. */
  forget(host: string): Promise<boolean>;

  readonly keys: {
    rotate(): Promise<KeyRotation>;
    rotateLegacy(): Promise<void>;
    /** Reads the keys from the database again. */
    reload(): Promise<void>;
    jwks(): { readonly keys: readonly Json[] };
  };
  /** Our discovery document; `legacy` is the one for `/ocm-provider`. */
  ownDiscovery(legacy?: boolean): Json;
  start(): void;
  stop(): Promise<void>;
}
