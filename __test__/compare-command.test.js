import test from 'ava';
import { compareTables } from 'featureloop';

import { jsonLines, workspace } from './helpers/index.js';

const FILES = {
  'a.csv':
    'id,ts,price,city,cached\n1,2025-08-15 09:10,10,Pune,1\n2,2025-08-15 09:20,20,Agra,0\n2,2025-08-15 10:20,25,Agra,0\n',
  'b.csv': 'item,price,city,margin\n1,10,Pune,3\n2,20,Agra,4\n3,30,Goa,5\n',
};
const COMPARE = 'compare --logged a.csv --backfilled b.csv --keys id --time ts --map id=item';

test('compare writes metrics by bucket and a summary, and says what differs', async (t) => {
  const space = workspace(t, FILES);
  const { status, stderr } = await space.run(`${COMPARE} -o out`);
  t.is(status, 0, stderr);
  t.regex(
    stderr,
    /Compared 2 features on 3 rows: 1 differs\.\n\nfeature +mismatch +missing +extra\nprice +33\.3% +0% +0%\n/,
  );
  t.regex(stderr, /Backfilled rows with no partner: 1\.\nOnly logged: cached\.\nOnly backfilled: margin\./);
  t.deepEqual(
    space.list('out').filter((name) => /\.|_SUCCESS/.test(name)),
    [
      '_SUCCESS',
      'ds=2025-08-15/_summary.json',
      'ds=2025-08-15/hr_minute=09%3A00/group_by_name=default/part-00000.parquet',
      'ds=2025-08-15/hr_minute=10%3A00/group_by_name=default/part-00000.parquet',
      'summary.json',
    ],
  );
  t.like(JSON.parse(space.read('out/summary.json')), {
    features: { price: { total: 3, mismatch: 1 / 3, smape: 5 / 105 }, city: { mismatch: 0 } },
    examples: { price: [{ keys: { id: '2' }, logged: 25, backfilled: 20 }] },
  });
});

test('--fail-above exits with 2 only above a limit', async (t) => {
  const space = workspace(t, FILES);
  const gate = (limits) => space.run(`${COMPARE.replace(' --time ts', '')} -q --fail-above ${limits}`);
  t.like(await gate('mismatch=1%'), {
    status: 2,
    stderr: 'error: The check failed: price has mismatch 0.3333 (limit: 0.01).\n',
  });
  t.like(await gate('mismatch=0 --fail-above price.mismatch=0.5'), { status: 0, stderr: '' });
  t.like(await gate('mismatch=0 --tolerance price=5'), { status: 0 });
});

for (const [flags, message] of [
  ['--fail-above mismach=0.1', /cannot limit "mismach"\. Did you mean "mismatch"/],
  ['--fail-above prize.mismatch=0.1', /"prize", which was not compared\. Did you mean "price"/],
  ['--tolerance prize=1', /"prize", which is no feature\. Did you mean "price"/],
  ['--tolerance much', /Give a number/],
  ['--type price=FP17', /Did you mean "FP16"/],
  ['--keys citty', /a\.csv.*"citty".*Did you mean "city"/],
  ['--logged nowhere.csv', /nowhere\.csv/],
]) {
  test(`compare ${flags} is refused`, async (t) => {
    const { status, stderr } = await workspace(t, FILES).run(`${COMPARE} ${flags}`);
    t.is(status, 1);
    t.regex(stderr, message);
  });
}

const compare = (logged, backfilled, options) => compareTables(logged, backfilled, { keys: ['id'], ...options });

test('repeated keys do not multiply rows', async (t) => {
  const twice = [
    { id: 1, f: 1 },
    { id: 1, f: 1 },
  ];
  t.like(await compare(twice, twice), { features: { f: { total: 2, mismatch: 0 } }, rows: { backfilledRepeats: 1 } });
});

test('a backfilled key with two values is shown', async (t) => {
  await t.throwsAsync(
    compare(
      [{ id: 7, f: 1 }],
      [
        { id: 7, f: 1 },
        { id: 7, f: 2 },
      ],
    ),
    { code: 'INVALID_INPUT', message: /7.*"f".*1.*2/ },
  );
});

test('null keys pair with nothing, and are counted', async (t) => {
  const rows = [
    { id: null, f: 1 },
    { id: 1, f: 1 },
  ];
  t.like(await compare(rows, rows), {
    features: { f: { total: 2, extra: 0.5 } },
    rows: { loggedNullKeys: 1, backfilledNullKeys: 1, loggedWithoutPartner: 1, backfilledWithoutPartner: 1 },
  });
});

test('types that cannot be compared are named, and the rest are compared', async (t) => {
  const { incomparable, features } = await compare([{ id: 1, f: 'x', g: 1 }], [{ id: 1, f: [1], g: 1 }]);
  t.like(incomparable, [{ feature: 'f' }]);
  t.deepEqual(Object.keys(features), ['g']);
});

test('keys of different types pair where nothing is lost', async (t) => {
  for (const id of ['12', 12n])
    t.like(await compare([{ id, f: 1 }], [{ id: 12, f: 1 }]), { rows: { loggedWithoutPartner: 0 } });
  const rows = await compare(
    [
      { id: '012', f: 1 },
      { id: '13', f: 1 },
    ],
    [
      { id: 12, f: 1 },
      { id: 13, f: 1 },
    ],
  );
  t.like(rows, { rows: { loggedWithoutPartner: 1 } });
  await t.throwsAsync(compare([{ id: new Date(0), f: 1 }], [{ id: true, f: 1 }]), { message: /"id"/ });
});

test('when no row pairs, a key from each side is shown', async (t) => {
  await t.throwsAsync(compare([{ id: 'u-1', f: 1 }], [{ id: 'U1', f: 1 }]), {
    message: /no logged row has a partner.*u-1.*U1/,
  });
});

test('rows pair on times of different units at the coarser one', async (t) => {
  const logged = [1, 2].map((f) => ({ id: 1, ts: 1_755_248_400_000_000_123n + BigInt(f) * 1_000_000n, f }));
  const backfilled = [1, 2].map((f) => ({ id: 1, ts: new Date(1_755_248_400_000 + f), f }));
  t.like(await compare(logged, backfilled, { time: 'ts' }), {
    features: { f: { mismatch: 0, extra: 0 } },
    days: ['2025-08-15'],
  });
});

test('a bad record stops the run at its place, or goes to quarantine', async (t) => {
  const space = workspace(t, { ...FILES, 'a.csv': `${FILES['a.csv']}1,soon,10,Pune,1\n` });
  t.regex((await space.run(`${COMPARE} -o out`)).stderr, /a\.csv, line 5, column "ts"/);
  t.deepEqual(space.list(), ['a.csv', 'b.csv']);
  t.regex((await space.run(`${COMPARE} -o out --on-error quarantine`)).stderr, /Records in quarantine: 1\./);
  const file = space.list('out').find((name) => name.endsWith('.jsonl'));
  t.regex(JSON.stringify(jsonLines(space.read(`out/${file}`))), /soon/);
});
