// Makes the main tarball, and one for each platform whose addon is in `npm/`, in `out` or in the folder that is given.

import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const destination = resolve(process.argv[2] ?? join(root, 'out'));

/** @typedef {Record<string, unknown> & { files: string[] }} Manifest */

/**
 * @param {string} folder
 * @returns {Manifest}
 */
function manifestIn(folder) {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}

/**
 * @param {string} folder
 * @param {Manifest} manifest
 * @returns {void}
 */
function pack(folder, manifest) {
  const staged = mkdtempSync(join(tmpdir(), 'featureloop-'));
  try {
    for (const name of manifest.files) {
      cpSync(join(folder, name), join(staged, name), {
        recursive: true,
        filter: (path) => !path.endsWith('__pycache__'),
      });
    }
    for (const name of folder === root ? ['LICENSE', 'README.md'] : ['LICENSE'])
      cpSync(join(root, name), join(staged, name));
    writeFileSync(join(staged, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
    const options = { cwd: staged, shell: process.platform === 'win32' };
    const tarball = execFileSync('npm', ['pack', '--silent', '--pack-destination', destination], options);
    console.log(join(destination, tarball.toString().trim()));
  } finally {
    rmSync(staged, { recursive: true });
  }
}

const { scripts, devDependencies, ava, ...main } = manifestIn(root);
const platforms = readdirSync(join(root, 'npm')).map((name) => join(root, 'npm', name));
// Provenance requires the address of the repository that publishes.
const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: name } = process.env;
const shared = {
  version: main.version,
  ...(name && { repository: { type: 'git', url: `git+${server}/${name}.git` } }),
};

mkdirSync(destination, { recursive: true });
// An install from git carries the addon that it built. This tarball gets one from a platform's package.
pack(root, {
  ...main,
  ...shared,
  files: main.files.filter((file) => !file.startsWith('npm/')),
  optionalDependencies: Object.fromEntries(platforms.map((folder) => [manifestIn(folder).name, main.version])),
});
for (const folder of platforms.filter((each) => existsSync(join(each, 'featureloop.node')))) {
  pack(folder, { ...manifestIn(folder), ...shared, engines: main.engines });
}
