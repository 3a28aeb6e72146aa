// Starts the system's Chromium, for the report's tests and benchmark.

import { chromium } from 'playwright-core';
import type { Browser } from 'playwright-core';

import { findProgram } from './programs.js';

export const browserPath = process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome');

export function startBrowser(): Promise<Browser> {
  if (!browserPath) throw new Error('Chromium is not on the PATH. Install it, or name its program in CHROMIUM.');
  // The browser's own services must not look for their hosts.
  const args = ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  return chromium.launch({ executablePath: browserPath, args });
}
