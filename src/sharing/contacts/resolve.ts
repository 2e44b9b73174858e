import { SidecarError } from '../../lib/errors.ts';
import { formatAddress, readAddress } from '../../ocm/address.ts';
import { foldName } from '../../users/credentials.ts';
import { oneLine } from '../../users/label.ts';
import type { Contact } from './types.ts';

const MAX_CHOICES_SHOWN = 10;

function ambiguous(text: string, choices: readonly string[], hint: string): SidecarError {
  const shown = choices.slice(0, MAX_CHOICES_SHOWN).join(', ') + (choices.length > MAX_CHOICES_SHOWN ? ', …' : '');
  const message = `"${oneLine(text)}" is ambiguous: it could be ${shown}.`;
  return new SidecarError(400, 'ambiguous_contact', message, { field: 'shareWith', hint });
}

/**
 * Finds the contact that `text` means, by address, name or e-mail. Contacts choose their own name and e-mail, so they
 * could use them to catch shares that are meant for someone else. Text with an `@` is therefore never matched against
 * names. A match on an e-mail is refused as ambiguous if its host is an OCM server, even the contact's own server,
 * since the text may be the OCM address of another user there.
 */
export async function matchContact(
  contacts: readonly Contact[],
  text: string,
  isServer: (host: string) => Promise<boolean>,
): Promise<Contact | undefined> {
  const address = readAddress(text.trim());
  const exact = contacts.find((contact) => contact.address === (address && formatAddress(address)));
  const wanted = foldName(text);
  if (exact || wanted === '' || /@.*\//.test(wanted)) return exact;

  const field = wanted.includes('@') ? 'email' : 'name';
  const matches = contacts.filter((contact) => foldName(contact[field]) === wanted);
  const addresses = matches.map((contact) => contact.address);
  if (matches.length > 1) throw ambiguous(text, addresses, 'Give the address of the one you mean.');
  const [match] = matches;
  if (match && address && foldName(match.address) !== wanted && (await isServer(address.host))) {
    const choices = [`your contact ${match.address}`, `a user of the server ${address.host}`];
    throw ambiguous(text, choices, `Give the contact's address, or ${address.id}@${address.host}/ for the other.`);
  }
  return match;
}

export function unknownContact(text: string, status: 400 | 404): SidecarError {
  return new SidecarError(status, 'no_such_contact', `"${oneLine(text)}" is none of your contacts.`, {
    field: status === 400 ? 'shareWith' : undefined,
    hint: "Give an address such as bob@cloud.example.org, or a contact's full name or e-mail.",
  });
}
