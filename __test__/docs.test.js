import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import test from 'ava';

import { featureloop, run } from './helpers/index.js';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const read = (page) => readFileSync(`${cwd}/${page}`, 'utf8');

for (const page of [
  'README.md',
  ...readdirSync(`${cwd}/docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]) {
  for (const [index, [, code]] of [...read(page).matchAll(/```js\n(.*?)```/gs)].entries()) {
    test(`example ${index + 1} of ${page} prints what its comments say`, async (t) => {
      const stdout = [...code.matchAll(/console\.log\(.*\); \/\/ (.*\n)/g)].map(([, line]) => line).join('');
      t.like(await run(process.execPath, ['--input-type=module'], { cwd, input: code }), {
        status: 0,
        stdout,
        stderr: '',
      });
    });
  }
}

test("the README's table is what its command prints", async (t) => {
  const [, command, stdout] = /featureloop (decode examples.*?)\n```\s+```text\n(.*?)```/s.exec(read('README.md'));
  t.like(await featureloop(command, { cwd }), { stdout });
});
