// The page as one file, which asks the network for nothing.

import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';

import { PACKAGE_ROOT } from '../platform.js';
import type { Gathered } from './gather.js';

export async function pageOf({ overview, details }: Gathered): Promise<string> {
  const asset = (name: string): Promise<string> => readFile(join(PACKAGE_ROOT, 'dist/page', name), 'utf8');
  const [script, style] = await Promise.all([asset('main.js'), asset('style.css')]);
  const allowed = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`;
  const packed: string[] = [];
  for (const detail of details) packed.push((await promisify(gzip)(JSON.stringify(detail))).toString('base64'));
  // The details come after the script, so the overview shows before the browser has read them.
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; script-src ${allowed(script)}; style-src ${allowed(style)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>Feature consistency</title>
<style>${style}</style>
<body>
<noscript>This report needs JavaScript.</noscript>
<script type="application/json" id="overview">${JSON.stringify(overview).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
${packed.map((text, index) => `<script type="text/plain" id="detail-${index}">${text}</script>`).join('\n')}
</html>
`;
}
