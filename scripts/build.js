// Installs and builds whatever is out of date. It has no dependencies, since it runs before they are installed.

import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readdirSync, renameSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/**
 * Runs a command and gives its standard output. That is kept from ours, which belongs to the command being started.
 * @param {string} command
 * @param {string[]} args
 * @returns {string}
 */
function run(command, args) {
  const { status, stdout, error } = spawnSync(command, args, {
    cwd: root,
    encoding: 'utf8',
    maxBuffer: 1 << 28,
    shell: command === 'npm' && process.platform === 'win32',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (status === 0) return stdout;
  if (error)
    console.error(`Cannot run ${command}: ${error.message}. A build needs Node 20 and Rust (https://rustup.rs).`);
  else if (command !== 'cargo') console.error(stdout);
  return process.exit(1);
}

/**
 * The time of the last change to a file, or to anything in a folder; 0 when it is absent.
 * @param {string} path
 * @returns {number}
 */
function changedAt(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  const inside = stats?.isDirectory() ? readdirSync(path).map((name) => changedAt(join(path, name))) : [];
  return Math.max(stats?.mtimeMs ?? 0, ...inside);
}

/**
 * @param {string} product
 * @param {string[]} sources
 * @returns {boolean}
 */
function isStale(product, sources) {
  return sources.some((source) => changedAt(join(root, source)) > changedAt(join(root, product)));
}

// As `prepare`, this runs inside an install, which an install from git relies on.
const isInstalled =
  process.env.npm_lifecycle_event === 'prepare' || !isStale('node_modules/.package-lock.json', ['package-lock.json']);
if (!isInstalled || !existsSync(join(root, 'node_modules/typescript'))) {
  console.error('Installing the npm packages…');
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']);
}

if (isStale('dist', ['index.ts', 'src', 'benches', 'examples', 'tools', 'tsconfig.json'])) {
  // Starting afresh drops the output of sources that are gone.
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  run(process.execPath, ['node_modules/typescript/bin/tsc', '--noEmitOnError']);
  const { build } = await import('esbuild');
  // The command is one CommonJS file, which Node starts in half the time that its modules take.
  await build({
    absWorkingDir: root,
    entryPoints: ['dist/src/cli/main.js'],
    outfile: 'dist/bin/featureloop.cjs',
    bundle: true,
    platform: 'node',
    packages: 'external',
    define: { 'import.meta.url': 'moduleUrl' },
    banner: { js: "'use strict';const moduleUrl = require('node:url').pathToFileURL(__filename).href;" },
  });
  const entryPoints = ['src/report/page/main.ts', 'src/report/page/style.css'];
  const banner = { js: '/*! Includes uPlot, Copyright (c) Leon Sorokin, under the MIT License. */' };
  await build({ absWorkingDir: root, entryPoints, outdir: 'dist/page', bundle: true, minify: true, banner });
}

const { platformName } = await import(pathToFileURL(join(root, 'dist/src/platform.js')).href);
const addon = `npm/${platformName()}/featureloop.node`;
if (isStale(addon, ['crates', 'Cargo.toml', 'Cargo.lock'])) {
  console.error('Building the Rust core; the first time takes some minutes…');
  const messages = run('cargo', [
    'build',
    '--release',
    '--workspace',
    '--lib',
    // There are none, but this gives the dependencies the features that they have in tests, which can then reuse them.
    '--examples',
    '--locked',
    '--message-format=json-render-diagnostics',
  ]);
  const library = messages
    .trim()
    .split('\n')
    .flatMap((line) => JSON.parse(line).filenames ?? [])
    .find((file) => /featureloop_node\.(so|dylib|dll)$/.test(file));
  // A rename leaves a process that has the old addon loaded undisturbed.
  const copy = join(root, `${addon}.${process.pid}.node`);
  copyFileSync(library, copy);
  utimesSync(copy, new Date(), new Date());
  renameSync(copy, join(root, addon));
}
