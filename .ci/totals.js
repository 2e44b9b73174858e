import { readFileSync } from 'node:fs';

// Adds up vitest's JSON reports. A test that did not run, or a file that broke outside its tests, counts as failed.
let passed = 0;
let failed = 0;
for (const report of process.argv.slice(2)) {
  for (const file of JSON.parse(readFileSync(report, 'utf8')).testResults) {
    const good = file.assertionResults.filter((test) => test.status === 'passed').length;
    passed += good;
    failed += Math.max(file.assertionResults.length - good, file.status === 'passed' ? 0 : 1);
  }
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;
