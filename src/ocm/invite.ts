import { z } from 'zod';
import { SidecarError } from '../lib/errors.ts';
import { type Address, readServer, type Server } from './address.ts';
import { displayText, type Json, opaqueId, optional, readMessage, server, withOlderNames } from './message.ts';

const MAX_INVITE_LENGTH = 4096;

export interface Invite {
  readonly token: string;
  /** The inviter's server. */
  readonly server: Server;
}

/** One side of an invite, as it introduces itself to the other. */
export interface InviteParty {
  /** Byte for byte as the peer wrote it. */
  readonly userId: string;
  readonly email?: string;
  readonly name?: string;
}

export interface InviteAcceptance extends InviteParty {
  readonly token: string;
  readonly recipientProvider: Server;
}

/** The canonical invite string. */
export function formatInvite(invite: Invite): string {
  return Buffer.from(`${invite.token}@${invite.server.host}`).toString('base64url');
}

/** Reads an invite in any form that peers hand out, as pasted: base64 of either alphabet, `token@host`, or a link. */
export function parseInvite(pasted: string): Invite {
  if (pasted.length > MAX_INVITE_LENGTH) throw badInvite('This is too long to be an invite');
  const text = pasted.replace(/[\s\p{Cf}]/gu, '').replace(/^[<"'“]|[>"'”]$/g, '');
  if (!text) throw badInvite('The invite is empty');
  if (/^https?:\/\//i.test(text)) return readLink(text);
  const plain = text.includes('@') ? text : decode(text);
  const at = plain.lastIndexOf('@');
  if (at < 0)
    throw badInvite('The invite names no server', 'If you were given a bare token, write it as TOKEN@SERVER.');
  return inviteOf(plain.slice(0, at), plain.slice(at + 1));
}

function decode(text: string): string {
  if (!/^[\w+/-]+={0,2}$/.test(text)) throw badInvite('This is not an invite string, a TOKEN@SERVER or an invite link');
  const decoded = Buffer.from(text, 'base64').toString();
  // A bare token is valid base64 too, but decodes to bytes that are not text.
  return /[\p{Cc}\ufffd]/u.test(decoded.trim()) ? '' : decoded.trim();
}

function readLink(text: string): Invite {
  if (!URL.canParse(text)) throw badInvite('The invite link is not a valid URL');
  const { searchParams, origin } = new URL(text);
  // A link to a mesh directory or to the invitee's own server names the inviter's server in `providerDomain`.
  return inviteOf(searchParams.get('token') ?? '', searchParams.get('providerDomain') || origin);
}

function inviteOf(token: string, host: string): Invite {
  if (!token) throw badInvite('The invite holds no token');
  if (!opaqueId.safeParse(token).success) throw badInvite("The invite's token is damaged");
  const inviter = readServer(host);
  if (!inviter) throw badInvite(`The invite's server ${JSON.stringify(host.slice(0, 100))} is not a host name`);
  return { token, server: inviter };
}

function badInvite(message: string, hint = 'Copy the whole invite again, or ask for a new one.'): SidecarError {
  return new SidecarError(400, 'invalid_invite', message, { field: 'invite', hint });
}

const party = { userID: opaqueId, email: optional(displayText), name: optional(displayText) };
const partySchema = withOlderNames({ userID: ['userId'] }, z.object(party));
const acceptanceSchema = withOlderNames(
  { userID: ['userId'] },
  z.object({ recipientProvider: server, token: opaqueId, ...party }),
);

/** Reads the body of `POST /invite-accepted`. */
export function parseInviteAcceptance(body: unknown): InviteAcceptance {
  const { userID, ...rest } = readMessage(acceptanceSchema, body);
  return { userId: userID, ...rest };
}

/** Reads the inviter's answer to our acceptance. */
export function parseInviteReply(body: unknown): InviteParty {
  const { userID, ...rest } = readMessage(partySchema, body);
  return { userId: userID, ...rest };
}

/** Builds our answer to an acceptance. Nextcloud refuses an empty name or e-mail, so the id and the address fill in. */
export function buildInviteReply(user: Address, profile: Omit<InviteParty, 'userId'>): Json {
  return { userID: user.id, email: profile.email || `${user.id}@${user.host}`, name: profile.name || user.id };
}

/** Builds the body of `POST /invite-accepted`. It repeats `userID` as `userId`, which early Nextcloud builds read. */
export function buildInviteAcceptance(token: string, user: Address, profile: Omit<InviteParty, 'userId'>): Json {
  return { recipientProvider: user.host, token, ...buildInviteReply(user, profile), userId: user.id };
}
