// What a release promises to keep. A change to these snapshots may add, and may not remove or alter.

import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import test from 'ava';

import { featureloop } from './helpers/index.js';

const DIST = fileURLToPath(new URL('../dist', import.meta.url));
const withoutComments = (name) => readFileSync(`${DIST}/${name}`, 'utf8').replaceAll(/^ *\/\*\*.*?\*\/\n/gms, '');

test('the declarations that index.ts exports, and all that those lead to', (t) => {
  const declarations = new Map();
  for (const file of readdirSync(`${DIST}/src`, { recursive: true }).toSorted()) {
    if (!file.endsWith('.d.ts') || /^(cli|demo)\b/.test(file)) continue;
    for (const text of withoutComments(`src/${file}`).split(/^(?=[a-z])/m)) {
      const name = /^(?:export )?(?:declare )?(?:class|const|function|interface|type) (\w+)/.exec(text)?.[1];
      if (name) declarations.set(name, (declarations.get(name) ?? '') + text);
    }
  }
  const exported = [...withoutComments('index.d.ts').matchAll(/\{(.*?)\}/gs)].flatMap(([, names]) =>
    names.match(/\w+/g),
  );
  const reached = new Set(exported);
  for (const name of reached) {
    for (const word of declarations.get(name).match(/\b[A-Z]\w+/g) ?? []) if (declarations.has(word)) reached.add(word);
  }
  t.snapshot(exported.toSorted().join('\n'), 'the names');
  t.snapshot(
    [...reached]
      .toSorted()
      .map((name) => declarations.get(name))
      .join(''),
    'their declarations',
  );
});

test('the commands and their flags', async (t) => {
  const surfaceOf = async (command) => {
    const { stdout } = await featureloop([...command, '--help']);
    t.regex(stdout, /\nExamples?:\n {2}featureloop /, command.join(' '));
    const flags = [...stdout.matchAll(/^ {2}(-\S.*?)(?: {2,}|$)/gm)].map(([, flag]) => `  ${flag}`);
    const listed = /\nCommands:\n(.*?)\n\n/s.exec(stdout)?.[1].match(/(?<=^ {2})(?!help)\w+/gm) ?? [];
    const inner = await Promise.all(listed.map((name) => surfaceOf([...command, name])));
    return [stdout.split('\n')[0], ...flags.toSorted(), ...inner].join('\n');
  };
  t.snapshot(await surfaceOf([]));
});
