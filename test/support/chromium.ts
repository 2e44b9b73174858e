import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect } from 'vitest';
import { cleanUpLater } from './cleanup.ts';
import { passwordOf } from './site.ts';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');
const DESKTOP = { width: 1180, height: 720 };
const LOOKS = [
  { look: 'phone', viewport: { width: 360, height: 740 }, colorScheme: 'dark' },
  { look: 'desktop', viewport: DESKTOP, colorScheme: 'light' },
];

export async function startChromium() {
  const candidates = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = candidates.find(existsSync);
  if (!executablePath) throw new Error("chromium is not on PATH: install Debian's chromium package.");
  const args = ['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync'];
  const quiet = ['--disable-background-networking', '--disable-component-update'];
  const browser = await chromium.launch({ executablePath, args: [...args, ...quiet] });
  cleanUpLater(() => browser.close());
  /** Script errors and whatever the Content-Security-Policy blocked. */
  const complaints = [];

  return {
    complaints,
    /** A tab with cookies of its own. */
    async newPerson(options = {}) {
      const permissions = ['clipboard-read', 'clipboard-write'];
      const context = await browser.newContext({ viewport: DESKTOP, locale: 'en-GB', permissions, ...options });
      context.on('weberror', (failure) => complaints.push(failure.error().message));
      context.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && complaints.push(line.text()));
      return context.newPage();
    },
  };
}

export const button = (scope, name) => scope.getByRole('button', { name });
export const link = (scope, name) => scope.getByRole('link', { name });
export const sees = (scope, text) => scope.getByText(text).filter({ visible: true }).first().waitFor();

/** Fills in the sign-in form that `page` shows, by keyboard alone. */
export async function signIn(page, user, password = passwordOf(user)) {
  await page.getByLabel('User name').fill(user);
  await page.keyboard.press('Tab');
  await page.keyboard.type(password);
  await page.keyboard.press('Enter');
}

/**
 * Checks the page as it stands, on a phone in the dark and on a desktop in the light: axe-core finds nothing, and
 * nothing sticks out sideways. With `SCREENSHOTS` set to a folder, it also saves a picture of each.
 */
export async function inspect(page, name) {
  await page.waitForLoadState();
  await page.evaluate(AXE);
  for (const { look, viewport, colorScheme } of LOOKS) {
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme });
    if (process.env.SCREENSHOTS) {
      const { width } = viewport;
      const clip = { x: 0, y: 0, width, height: 1400 };
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${name}-${look}.png`),
        fullPage: true,
        clip,
        caret: 'initial',
      });
    }
    const { violations } = await page.evaluate(() =>
      globalThis.axe.run({ iframes: false, preload: false, resultTypes: ['violations'] }),
    );
    const found = violations.map(({ id, impact, nodes }) => `${impact} ${id}: ${nodes[0].html}`);
    expect.soft(found, `${name} on a ${look}`).toEqual([]);
    const width = await page.evaluate(() => document.documentElement.scrollWidth);
    expect.soft(width, `the width of ${name} on a ${look}`).toBeLessThanOrEqual(viewport.width);
  }
}
