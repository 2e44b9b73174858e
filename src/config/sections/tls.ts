import { isIP } from 'node:net';
import { z } from 'zod';
import { emailAddress, filePath } from '../values.ts';

const acme = z.strictObject({
  email: emailAddress('Where the certificate authority can reach you.'),
  agreeToTerms: z
    .boolean()
    .refine((agreed) => agreed, 'must be true: the authority issues nothing otherwise')
    .describe("You accept the authority's terms of service."),
  directory: z
    .url({ protocol: /^https$/ })
    .default('https://acme-v02.api.letsencrypt.org/directory')
    .describe("The authority's ACME directory."),
  caFile: filePath('Extra certificate authorities to trust for `directory`, as PEM.').optional(),
});

export type AcmeSettings = z.output<typeof acme>;

export const tls = z
  .strictObject({
    certFile: filePath('The certificate chain, as PEM.').optional(),
    keyFile: filePath('Its private key, as PEM.').optional(),
    acme: acme.optional().describe('Get and renew the certificate automatically, in place of the two files.'),
  })
  .superRefine((section, context) => {
    const message = section.acme ? 'cannot be combined with `tls.acme`.' : 'is required, unless `tls.acme` is set.';
    for (const key of ['certFile', 'keyFile'] as const) {
      if (Boolean(section[key]) === Boolean(section.acme)) context.addIssue({ code: 'custom', path: [key], message });
    }
  });

/** Whether an authority could issue a certificate for this `publicUrl`. */
export function suitsAcme(publicUrl: string): boolean {
  const url = URL.parse(publicUrl);
  return url?.protocol === 'https:' && !isIP(url.hostname) && !url.hostname.startsWith('[');
}
