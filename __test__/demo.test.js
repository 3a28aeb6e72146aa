import { rmSync } from 'node:fs';

import test from 'ava';

import { workspace } from './helpers/index.js';

test('the demo finds its four faults, and the commands that it prints repeat it', async (t) => {
  const space = workspace(t);
  const { status, stderr } = await space.run('demo');
  t.is(status, 0, stderr);
  t.regex(stderr, /4 of 11 features differ/);
  for (const finding of [
    /price .* 2025-08-14 14:00 +Served at 100 times/,
    /rating .* 2025-08-12 09:00 +A default is served: 0/,
    /clicks_1d .* Served 10 min late/,
    /ctr_7d .* after midnight/,
  ])
    t.regex(stderr, finding);

  const report = space.read('out/demo/report.html');
  const commands = [...stderr.matchAll(/\$ featureloop (.*)/g)].map(([, command]) => command);
  for (const command of commands) rmSync(space.path(command.split(' ').at(-1)), { recursive: true });
  for (const command of commands) t.like(await space.run(command), { status: 0 }, command);
  t.true(space.read('out/demo/report.html') === report);
  t.like(await space.run('demo -q'), { status: 0, stderr: '' });
});

test("the demo leaves another's folder alone", async (t) => {
  const space = workspace(t, { 'mine/ranker.yaml': 'mine' });
  t.regex((await space.run('demo --out mine')).stderr, /mine: the folder has files that the demo did not write/);
  t.deepEqual(space.list('mine'), ['ranker.yaml']);
});
