import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

import ava from 'ava';
import { compareTables, writeReport } from 'featureloop';

import { browserPath, startBrowser } from '../dist/tools/browser.js';
import { DAY, HOUR, START } from './helpers/backfill.js';
import { testWith, workspace } from './helpers/index.js';
import { chance } from './helpers/random.js';

const test = testWith(ava, 'Chromium', browserPath);
const ATTACK = '</script><img src=x onerror=alert(1)>';
const { random, below, times } = chance(1);
const hourOf = (time) => (time % DAY) / HOUR;
const sometimes = (share, value, otherwise) => (random() < share ? value : otherwise);

/** Each feature's offline value, what is served for it at a time, and the cause that must be named. */
const PLANTED = {
  cents: [
    () => 1 + below(900) / 4,
    (value, time) => (time >= START + 2 * DAY + 14 * HOUR ? 100 * value : value),
    /^Served at 100 times/,
  ],
  minutes: [() => 60 + below(9000), (value) => value / 60, /^Served at 1\/60 of/],
  narrowed: [random, Math.fround, /^Precision lost: served as 32-bit floats/],
  rounded: [random, (value) => Math.round(100 * value) / 100, /^Precision lost: .* 2 decimal places/],
  fallback: [random, (value) => sometimes(0.2, -1, value), /^A default is served: -1/],
  city: [() => `c${below(30)}`, (value) => sometimes(0.1, 'unknown', value), /^A default is served: "unknown"/],
  counter: [() => 5 + below(90), (value) => sometimes(0.3, value - 1 - below(3), value), /^Lagging/],
  recent: [() => times(5, () => below(999)), (list) => sometimes(0.1, [...list.slice(1), 7], list), /^Lagging/],
  daily: [
    random,
    (value, time) => sometimes(hourOf(time) < 2 ? 0.9 : 0.002, random(), value),
    /^Wrong in the hours after midnight/,
  ],
  outage: [
    random,
    (value, time) => (time >= START + DAY + 5 * HOUR && time < START + DAY + 9 * HOUR ? null : value),
    /^Missing online/,
  ],
  noise: [random, (value) => sometimes(0.05, random(), value), /no clear cause/],
  noon: [random, (value, time) => (Math.floor(hourOf(time)) === 12 ? random() : value), /no clear cause/],
  flag: [() => random() < 0.5, (value) => sometimes(0.1, !value, value), /no clear cause/],
  [ATTACK]: [() => ATTACK, (value) => sometimes(0.01, '<!--<script>', value), /no clear cause/],
};
const CLEAN = Object.fromEntries(times(25, (index) => [`clean_${index}`, [random, (value) => value]]));

async function compareInto(out, features, rows = 6000) {
  const [logged, backfilled] = [[], []];
  for (const id of times(rows, Number)) {
    const time = START + Math.floor((id / rows) * 4 * DAY);
    const [a, b] = [logged, backfilled].map((side) => side[side.push({ id, ts: new Date(time) }) - 1]);
    for (const [name, [draw, serve]] of Object.entries(features)) a[name] = serve((b[name] = draw()), time);
  }
  await compareTables(logged, backfilled, { keys: ['id'], time: 'ts', out });
}

const root = mkdtempSync(join(tmpdir(), 'featureloop-test-'));
const shared = {};

test.before(async () => {
  await compareInto(join(root, 'all/faulty'), { ...CLEAN, ...PLANTED });
  await compareInto(join(root, 'all/sound'), { a: CLEAN.clean_0, b: CLEAN.clean_0 }, 100);
  for (const name of ['all/faulty', 'all/sound', 'all'])
    shared[name] = await writeReport(join(root, name), { output: join(root, `${name}.html`) });
  shared.browser = await startBrowser();
});

ava.after.always(async () => {
  await shared.browser?.close();
  rmSync(root, { recursive: true });
});

/** Runs `use` on a page, which must then have had no error, no dialog and no request for anything else. */
async function onPage(t, file, hash, use) {
  const [page, problems] = [await shared.browser.newPage(), []];
  const url = pathToFileURL(file).href;
  for (const event of ['console', 'pageerror', 'dialog'])
    page.on(event, (what) => problems.push(what.text?.() ?? what));
  page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
  await page.goto(`${url}#${hash}`);
  await use(page, (selector) => page.locator(selector).allTextContents());
  await page.close();
  t.deepEqual(problems, []);
}

test.serial('each planted cause is named rightly, above the clean features, which get none', (t) =>
  onPage(t, shared['all/faulty'].output, '', async (page, texts) => {
    t.deepEqual(await texts('h1'), ['14 of 39 features differ from the offline data']);
    const [names, causes] = [await texts('.ranking .feature'), await texts('.ranking .cause')];
    t.deepEqual(names.toSorted(), Object.keys(PLANTED).toSorted());
    for (const [row, name] of names.entries()) t.regex(causes[row], PLANTED[name][2], name);
    await page.click('.more');
    t.deepEqual(await texts('.heat-map a'), [...names, ...Object.keys(CLEAN)]);
    await page.click('text=clean_3');
    await page.waitForSelector('.uplot');
    t.deepEqual(await texts('.finding'), []);
  }),
);

test.serial('the start and the end of each fault are found', (t) => {
  const spans = Object.fromEntries(
    shared['all/faulty'].findings.map(({ feature, since, until }) => [feature, [since, until].join(' to ')]),
  );
  t.like(spans, {
    cents: '2025-08-13 14:00 to ',
    outage: '2025-08-12 05:00 to 2025-08-12 09:00',
    noise: '2025-08-11 00:00 to ',
    daily: '2025-08-11 00:00 to ',
  });
  t.regex(spans.noon, /^2025-08-11 \S+ to $/);
});

test.serial('search, filters and links keep the view', (t) =>
  onPage(t, shared.all.output, '', async (page, texts) => {
    await page.fill('[name=search]', 'DEFAULT served:');
    t.deepEqual(await texts('.ranking .feature'), ['fallback', 'city']);
    await page.fill('[name=search]', 'cents');
    await page.fill('[name=from]', '2025-08-14');
    await page.reload();
    t.deepEqual([await texts('.rate'), await page.inputValue('[name=search]')], [['100%'], 'cents']);
    await page.click('.ranking .feature');
    await page.waitForSelector('.uplot');
    await page.reload();
    await page.waitForSelector('.uplot');
    t.deepEqual(
      [await texts('h1'), (await texts('.figures dd'))[0], await page.locator('.uplot').count()],
      [['cents'], '100%1,500 rows', 2],
    );
    await page.goBack();
    await page.fill('[name=to]', '2025-08-12');
    t.deepEqual(await texts('h1'), ['Nothing matches']);
    await page.click('text=Clear the filters');
    await page.selectOption('[name=group]', 'sound/default');
    t.deepEqual(await texts('.heat-map a'), ['a', 'b']);
  }),
);

test.serial('the keyboard is enough, in light and in dark', (t) =>
  onPage(t, shared['all/faulty'].output, '', async (page, texts) => {
    const [focused, background] = [
      () => page.evaluate('document.activeElement.textContent'),
      () => page.evaluate('getComputedStyle(document.body).backgroundColor'),
    ];
    const switchTo = async (colorScheme) => {
      const heading = await page.$('h1');
      await page.emulateMedia({ colorScheme });
      await heading.waitForElementState('hidden');
    };
    const [second, light] = [(await texts('.ranking .feature'))[1], await background()];
    for (const key of ['j', 'j', 'j', 'k', 'Enter']) await page.keyboard.press(key);
    await page.waitForSelector('.uplot');
    t.is(await focused(), second);
    await switchTo('dark');
    t.not(await background(), light);
    t.is(await focused(), second);
    await page.keyboard.press('Escape');
    await page.waitForSelector('.ranking');
    t.is(await focused(), second);
    for (const scheme of ['light', 'dark']) await switchTo(scheme);
    t.is(await focused(), second);
    await page.keyboard.type('/outage\n');
    await page.waitForSelector('h1:text-is("outage")');
    await page.click('text=Light / dark');
    t.is(await background(), light);
  }),
);

test.serial('names and values stay text', (t) =>
  onPage(t, shared['all/faulty'].output, new URLSearchParams({ feature: ATTACK }), async (page, texts) => {
    await page.waitForSelector('.examples');
    t.deepEqual(
      [await texts('h1'), (await texts('.examples td')).slice(2, 4)],
      [[ATTACK], ['"<!--<script>"', `"${ATTACK}"`]],
    );
    t.is(await page.locator('img').count(), 0);
  }),
);

test.serial('a run with no fault gets a clear page', (t) =>
  onPage(t, shared['all/sound'].output, '', async (_, texts) => {
    t.deepEqual(
      [await texts('h1'), await texts('.ranking'), shared['all/sound'].findings],
      [['All 2 features match the offline data'], [], []],
    );
  }),
);

test.serial('rows with no time still get a report', async (t) => {
  const space = workspace(t);
  await compareTables([{ id: 1, f: 1 }], [{ id: 1, f: 2 }], { keys: ['id'], out: space.path('out') });
  await onPage(
    t,
    (await writeReport(space.path('out'), { output: space.path('r.html') })).output,
    '',
    async (page, texts) => {
      t.deepEqual(await texts('.rate'), ['100%']);
      await page.click('.ranking .feature');
      await page.waitForSelector('.examples');
    },
  );
});

test.serial('a damaged summary is named, and the other days still show', async (t) => {
  const space = workspace(t);
  await compareInto(space.path('out'), { noise: PLANTED.noise }, 400);
  space.write('out/ds=2025-08-12/_summary.json', space.read('out/ds=2025-08-12/_summary.json').slice(0, 200));
  space.write(
    'out/ds=2025-08-13/_summary.json',
    space.read('out/ds=2025-08-13/_summary.json').replace('"total":[', '"total":["x",'),
  );
  const { status, stderr } = await space.run('report out');
  t.is(status, 0);
  t.regex(stderr, /warning: out\/ds=2025-08-12\/_summary\.json: it is damaged.*\nwarning: out\/ds=2025-08-13/);
  await onPage(t, space.path('report.html'), '', async (_, texts) => {
    t.regex((await texts('.warning'))[0], /ds=2025-08-12/);
    t.regex((await texts('.verdict p'))[0], /^200 served values/);
  });
  t.like(await space.run('report nowhere'), {
    status: 1,
    stderr:
      'error: nowhere: there are no results here. Name the folder that compare or consistency was given as --out.\n',
  });
  t.regex((await space.run('report out -o out/summary.json')).stderr, /must end in \.html/);
});

test.serial('the server serves the report and nothing else', async (t) => {
  const space = workspace(t, { 'secret.txt': 'secret' });
  const onStart = async (child) => {
    const { hostname, port } = new URL((await once(child.stdout, 'data'))[0]);
    const ask = async (path, headers) => {
      const [response] = await once(get({ hostname, port, path, headers }), 'response');
      return [response.statusCode, Buffer.concat(await response.toArray()).toString()];
    };
    try {
      t.is(hostname, '127.0.0.1');
      t.deepEqual(await ask('/'), [200, readFileSync(shared['all/sound'].output, 'utf8')]);
      for (const path of ['/secret.txt', '/summary.json', '/../secret.txt'])
        t.deepEqual(await ask(path), [404, 'The report is at /.']);
      t.like(await ask('/', { host: 'elsewhere.example' }), [403]);
      t.regex((await space.run(['report', join(root, 'all/sound'), '--port', port])).stderr, /it is in use/);
    } finally {
      child.kill('SIGINT');
    }
  };
  await space.run(['report', join(root, 'all/sound'), '--serve'], { onStart });
  t.false(existsSync(space.path('report.html')));
});
