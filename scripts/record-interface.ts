// Writes the public interface of the built program to the file that is named, for test/release to hold later ones to.
import { writeFileSync } from 'node:fs';
import { addFact } from '../test/release/fields.ts';
import { readCode, readCommands, readConfiguration, readRunningInterface } from '../test/release/read-interface.ts';
import { cleanUp } from '../test/support/cleanup.ts';

const [file] = process.argv.slice(2);
if (!file) throw new Error('Name the file to write, such as test/fixtures/interface-0.2.0.json.');

/** A program never sees a code of these parts: they answer in HTML, WebDAV or SFTP, or to nobody. */
const WITHOUT_CODES =
  /^(web|webdav|sftp|dav|config|gateway(?!\/copies))\/|(^|\/)(embedded|uploads|changes|folder-etags|pass-through)\//;

function readErrorCodes() {
  const facts = {};
  for (const { text } of readCode().filter(({ file }) => !WITHOUT_CODES.test(file))) {
    for (const [, code] of text.matchAll(/(?:SidecarError\(\s*\d+,|(?<!addIssue\(\{ )\bcode:)\s*'([a-z_]+)'/g))
      addFact(facts, code);
  }
  return facts;
}

try {
  const sections = {
    commands: await readCommands(),
    configuration: readConfiguration(),
    errorCodes: readErrorCodes(),
    ...(await readRunningInterface()),
  };
  const lines = (facts) =>
    Object.keys(facts)
      .sort()
      .map((name) => `    ${JSON.stringify(name)}: ${JSON.stringify(facts[name])}`);
  const text = Object.entries(sections).map(([name, facts]) => `  "${name}": {\n${lines(facts).join(',\n')}\n  }`);
  writeFileSync(file, `{\n${text.join(',\n')}\n}\n`, { flag: 'wx' });
} finally {
  await cleanUp();
}
