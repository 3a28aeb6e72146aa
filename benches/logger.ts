// What the query logger costs a request.

import { hash } from 'node:crypto';
import { join } from 'node:path';

import { QueryLogger } from '../index.js';
import { below, letters, random } from './random.js';
import { bestTime, heading, ratio } from './report.js';

const CALLS = 20_000;

export async function benchLogger(folder: string): Promise<void> {
  const kinds = {
    double: random,
    long: () => below(100_000),
    string: () => letters(10),
    boolean: () => random() < 0.5,
  };
  const types = Array.from({ length: 100 }, (_, index) =>
    index < 60 ? 'double' : index < 85 ? 'long' : index < 95 ? 'string' : 'boolean',
  );
  const fields = <T>(of: (type: keyof typeof kinds) => T): Record<string, T> =>
    Object.fromEntries(types.map((type, index) => [`feature_${index}`, of(type)]));
  const requests = Array.from({ length: CALLS }, (_, index) => ({
    keys: { user_id: `user-${index}` },
    values: fields((type) => kinds[type]()),
  }));
  const loggerOf = (samplePercent: number): QueryLogger => {
    const options = { name: 'bench', keys: { user_id: 'string' }, values: fields(String), maxBufferSize: 2 ** 30 };
    return new QueryLogger({ ...options, out: join(folder, 'query_logs'), samplePercent });
  };
  // Just below 100, nearly every key is hashed and then kept.
  const [all, none] = [loggerOf(99.99), loggerOf(0.001)];
  const logTo = (logger: QueryLogger) => (): void => requests.forEach(({ keys, values }) => logger.log(keys, values));
  const micros = async (work: () => unknown): Promise<number> => ((await bestTime(work)) * 1000) / CALLS;

  heading('The query logger, on 100 values');
  const stringify = await micros(() => requests.forEach(({ values }) => JSON.stringify(values)));
  const hashing = await micros(() => requests.forEach(({ keys }) => hash('md5', keys.user_id)));
  const [sampled, skipped] = [await micros(logTo(all)), await micros(logTo(none))];
  await Promise.all([all.flush(), none.close()]);
  const written = await micros(() => Promise.resolve(logTo(all)()).then(() => all.flush()));
  if (all.stats.dropped + all.stats.invalid > 0) throw new Error('The logger lost requests.');

  const detail = (ours: number, theirs: number): string => `${ours.toFixed(2)} / ${theirs.toFixed(2)} µs`;
  ratio('a sampled request over JSON.stringify', sampled / stringify, detail(sampled, stringify), { atMost: 2 });
  ratio('the same, with its share of writing the file', written / stringify, detail(written, stringify));
  ratio("any other request over its key's MD5", skipped / hashing, detail(skipped, hashing), { atMost: 1.5 });
}
