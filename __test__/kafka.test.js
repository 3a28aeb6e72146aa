import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';

import ava from 'ava';
import { decodeMplogStream, OnlineFeatureStoreClient, readKafka, Table, toProtobufSync } from 'featureloop';

import { Broker, runJava, USER } from '../dist/tools/kafka.js';
import { hasJava } from '../dist/tools/jars.js';
import { freePorts } from '../dist/tools/programs.js';
import { entities, jsonLines, makeLog, SCHEMA, testWith, workspace } from './helpers/index.js';
import { byKey, entitiesIn, metadataOf } from './helpers/push.js';

const test = testWith(ava, 'Java or Maven, which Kafka needs,', hasJava);
const PROBE = fileURLToPath(new URL('helpers/Probe.java', import.meta.url));
const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'];
const METADATA = metadataOf({ 'users.jsonl': { age: ['Int32', '0'], bio: ['String', ''] } });

let broker;
test.before(async () => void (broker = await Broker.start()));
ava.after.always(() => broker?.stop());

const usersOf = (count, length = 30) =>
  Array.from({ length: count }, (_, age) => ({ id: `u${age}`, age, bio: `${age}`.padEnd(length, 'ab') }));
const asEntities = (users) => users.map(({ id, ...features }) => ({ label: 'user', key: id, ...features }));
const until = async (holds) => {
  while (!(await holds())) await sleep(20);
};

/** What Kafka's Java consumer reads, by topic. */
async function consumed(...topics) {
  const lines = (await runJava(PROBE, [broker.servers, 'consume', ...topics]))
    .split('\n')
    .map((line) => line.split(' '));
  const recordOf = ([, partition, due, key, value]) => ({
    partition,
    due,
    key: key === '-' ? null : Buffer.from(key, 'base64').toString(),
    value: Buffer.from(value, 'base64'),
  });
  return topics.map((topic) => lines.filter(([own]) => own === topic).map(recordOf));
}

/** Has Kafka's Java producer send each `[topic, codec or outcome, values]`. */
function produce(t, ...sends) {
  const lines = sends.map(([topic, how, values]) =>
    [topic, how, ...values.map((value) => (value === null ? '-' : Buffer.from(value).toString('base64')))].join(' '),
  );
  return runJava(PROBE, [broker.servers, 'produce', workspace(t).write('sends', lines.join('\n'))]);
}

const entitiesOf = (records) => byKey(entitiesIn(records.map(({ value }) => value)));

async function job(t, users, topics) {
  const space = workspace(t, {
    'metadata.json': JSON.stringify(METADATA),
    'users.jsonl': users.map((user) => JSON.stringify(user)).join('\n'),
  });
  for (const [name, partitions] of Object.entries(topics)) await broker.createTopic(name, partitions);
  const client = new OnlineFeatureStoreClient({ metadata: space.path('metadata.json') });
  const target = { kafkaBootstrapServers: broker.servers, kafkaTopic: Object.keys(topics)[0] };
  const command = `push --metadata metadata.json --kafka-bootstrap-servers ${broker.servers} --kafka-topic ${target.kafkaTopic}`;
  return { space, client, target, command, push: (options) => client.push({ ...target, ...options }) };
}

test.serial("each codec's messages are read back by Kafka's own consumer", async (t) => {
  const users = usersOf(3000);
  const { push } = await job(t, users, Object.fromEntries(CODECS.map((codec) => [codec, 3])));
  for (const codec of CODECS) {
    const kafkaOptions = { 'kafka.compression.type': codec, 'kafka.batch.size': 20_000 };
    t.like(await push({ kafkaTopic: codec, kafkaOptions, kafkaNumBatches: 2 }), {
      delivered: { records: 150, entities: 3000 },
    });
  }
  for (const records of await consumed(...CODECS)) {
    t.deepEqual(entitiesOf(records), asEntities(users));
    t.is(new Set(records.map(({ partition }) => partition)).size, 3);
  }
});

test.serial('requests keep under their limit, and single entities are keyed as Java keys them', async (t) => {
  const users = [...usersOf(1999, 1000), { id: 'TT0124', age: 1, bio: '' }];
  const { push, client, target } = await job(t, users, { keyed: 15, whole: 1, split: 1 });
  await push({ intraBatchSize: 1 });
  await client.writeToKafka(await client.generateProtobufMessages(users, { intraBatchSize: 1 }), {
    ...target,
    kafkaTopic: 'whole',
    kafkaOptions: { 'batch.size': 1e8 },
  });
  t.like(await push({ kafkaTopic: 'split', intraBatchSize: 2000 }), { messages: 1, delivered: { records: 2 } });
  await t.throwsAsync(push({ kafkaOptions: { 'max.request.size': 2000 } }), {
    message: /the entity "u0" alone makes a message/,
  });
  const [keyed, ...others] = await consumed('keyed', 'whole', 'split');
  t.true(keyed.every(({ partition, due, key, value }) => partition === due && key === entitiesIn([value])[0].key));
  t.is(keyed.find(({ key }) => key === 'TT0124').partition, '10');
  for (const records of [keyed, ...others]) t.deepEqual(entitiesOf(records), byKey(asEntities(users)));
});

test.serial('SASL works over TLS, and a wrong password or certificate is named', async (t) => {
  const { push } = await job(t, usersOf(5), { secure: 1 });
  const secure = (mechanism, password, more = { 'kafka.ssl.truststore.location': broker.certificate }) => {
    const jaas = `org.apache.kafka.common.security.scram.ScramLoginModule required username="${USER.username}" password="${password}";`;
    const kafkaOptions = {
      'kafka.security.protocol': 'SASL_SSL',
      'kafka.sasl.mechanism': mechanism,
      'kafka.sasl.jaas.config': jaas,
      ...more,
    };
    return push({ kafkaBootstrapServers: broker.secureServers, kafkaOptions });
  };
  for (const mechanism of ['SCRAM-SHA-512', 'PLAIN']) {
    t.like(await secure(mechanism, USER.password), { delivered: { entities: 5 } });
    const error = await t.throwsAsync(secure(mechanism, 'not-the-one'), {
      code: 'KAFKA_FAILED',
      message: /authentication failed.*Check the user/i,
    });
    t.notRegex(inspect(error, { depth: 9 }), /not-the-one/);
  }
  await t.throwsAsync(secure('PLAIN', USER.password, {}), { message: /certificate/ });
});

test.serial('what is wrong stops the run before the first message', async (t) => {
  const { push, space } = await job(t, [...usersOf(50_000), { id: 'last', age: 1.5 }], { untouched: 1 });
  const [[closedPort], mute] = [await freePorts(1), createServer(() => {}).listen(0, '127.0.0.1')];
  await once(mute, 'listening');
  t.teardown(() => mute.close());
  for (const [options, message] of [
    [{}, /id "last", "1\.5" is not a whole number/],
    [{ kafkaTopic: 'absent' }, /"absent" at 127.*: there is no such topic/],
    [{ kafkaBootstrapServers: `127.0.0.1:${closedPort}` }, /ECONNREFUSED/],
    [
      { kafkaBootstrapServers: `127.0.0.1:${mute.address().port}`, kafkaOptions: { 'request.timeout.ms': 300 } },
      /timed out/,
    ],
    [
      { kafkaOptions: { 'kafka.compresion.type': 'lz4' } },
      /"compresion\.type" is not supported here\. Did you mean "compression\.type"/,
    ],
    [{ kafkaOptions: { 'kafka.acks': 0 } }, /kafka\.acks can only be/],
    [{ checkpoint: space.path('users.jsonl') }, /no checkpoint/],
  ])
    await t.throwsAsync(push(options), { message });
  t.deepEqual(await consumed('untouched'), [[]]);
});

test.serial('a push that is killed resumes from its checkpoint', async (t) => {
  const users = usersOf(20_000);
  const { space, command } = await job(t, users, { resumed: 3 });
  const onStart = async (child) => {
    await until(() => existsSync(space.path('mark.json')) && JSON.parse(space.read('mark.json')).messages > 100);
    child.kill('SIGKILL');
  };
  t.like(await space.run(`${command} --checkpoint mark.json --rate-limit 2000`, { onStart }), { signal: 'SIGKILL' });
  const { messages } = JSON.parse(space.read('mark.json'));
  t.regex(
    (await space.run(`${command} --checkpoint mark.json`)).stderr,
    new RegExp(`acknowledged ${1000 - messages} records, after those of an earlier run`),
  );
  const [records] = await consumed('resumed');
  t.deepEqual([...new Map(entitiesOf(records).map((entity) => [entity.key, entity])).values()], asEntities(users));
  t.false(existsSync(space.path('mark.json')));
});

test.serial('a push outlasts a broker that is killed, and one with no patience says how far it came', async (t) => {
  const users = usersOf(20_000);
  const { push } = await job(t, users, { patient: 3, impatient: 1 });
  const pushes = [
    push({ rateLimit: 4000 }),
    t.throwsAsync(push({ rateLimit: 4000, kafkaTopic: 'impatient', kafkaOptions: { retries: 0 } })),
  ];
  const records = readKafka(`kafka://${broker.servers}/impatient`, { fromBeginning: true });
  await records.next().then(() => records.return());
  await broker.kill();
  await broker.run();
  const [summary, error] = await Promise.all(pushes);
  t.like(summary, { delivered: { entities: 20_000 } });
  t.regex(error.message, /cannot write to the topic "impatient".*; \d+ of 1,000 messages were acknowledged/);
  t.deepEqual(entitiesOf((await consumed('patient'))[0]), asEntities(users));
});

const logsOf = (first, count) => Array.from({ length: count }, (_, index) => makeLog(entities(1, first + index)));
const idsOf = (rows) => rows.map(({ entity_id }) => Number(entity_id.slice(1))).toSorted((a, b) => a - b);
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const filesIn = (space, folder) =>
  existsSync(space.path(folder)) ? space.list(folder).filter((name) => /^part.*parquet$/.test(name)) : [];

test.serial("logs in each of Java's codecs are decoded, without aborted transactions", async (t) => {
  await broker.createTopic('logs', 2);
  await produce(
    t,
    ...CODECS.map((codec, index) => ['logs', codec, logsOf(200 * index, 200)]),
    ['logs', 'abort', logsOf(5000, 9)],
    ['logs', 'commit', [...logsOf(1000, 5), null]],
  );
  const [space, url] = [workspace(t, { 'schema.json': SCHEMA }), `kafka://${broker.servers}/logs`];
  const decode = () => space.run(`decode ${url} --schema schema.json --group once --until-end -o out`);
  t.regex((await decode()).stderr, /skipping 1 record with no value/);
  t.like(await decode(), { status: 0, stderr: '' });
  t.deepEqual(idsOf((await Table.from(space.path('out'))).rows()), upTo(1005));

  const rows = [];
  for await (const table of decodeMplogStream(readKafka(url, { untilEnd: true, onWarning: () => {} }), {
    schema: SCHEMA,
    featuresColumn: 'value',
  }))
    rows.push(...table);
  t.deepEqual(idsOf(rows), upTo(1005));
});

test.serial('a decoder that is killed and started again loses no log', async (t) => {
  await broker.createTopic('many', 2);
  await produce(t, ['many', 'none', logsOf(0, 20_000)]);
  const space = workspace(t, { 'schema.json': SCHEMA });
  const command = `decode kafka://${broker.servers}/many --schema schema.json --group g --until-end -o out --roll-size 1 --kafka-option max.partition.fetch.bytes=1 --kafka-option session.timeout.ms=3000`;
  const onStart = (child) => until(() => filesIn(space, 'out').length > 2).then(() => child.kill('SIGKILL'));
  t.like(await space.run(command, { onStart }), { signal: 'SIGKILL' });
  t.like(await space.run(command), { status: 0 });
  const rows = (await Table.from(space.path('out'))).rows();
  t.deepEqual(
    idsOf([...new Map(rows.map((row) => [`${row.kafka_partition}/${row.kafka_offset}`, row])).values()]),
    upTo(20_000),
  );
  t.true(rows.length < 21_000);
});

test.serial('the members of a group share the partitions', async (t) => {
  await broker.createTopic('shared', 4);
  const [stop, seen] = [new AbortController(), [[], []]];
  const members = seen.map(async (own) => {
    const options = {
      group: 'two',
      fromBeginning: true,
      signal: stop.signal,
      kafkaOptions: { 'heartbeat.interval.ms': 100 },
    };
    for await (const table of readKafka(`kafka://${broker.servers}/shared`, options)) own.push(...table);
  });
  const ended = Promise.allSettled(members);
  await produce(t, ['shared', 'none', upTo(400).map(String)]);
  await until(() => new Set(seen.flat().map(({ value }) => String(value))).size === 400);
  stop.abort();
  t.like(await ended, [{ reason: { code: 'CANCELLED' } }, { reason: { code: 'CANCELLED' } }]);
  const partitions = seen.map((own) =>
    [...new Set(own.map(({ kafka_partition }) => kafka_partition))].toSorted().join(),
  );
  t.deepEqual(partitions.toSorted(), ['0,2', '1,3']);
});

test.serial('topics of JSON and of protobuf rows are pushed, and decoded', async (t) => {
  const { space, command } = await job(t, [], { pushed: 1, json: 1, proto: 1 });
  const [users, proto] = [
    usersOf(3),
    space.write('user.proto', 'syntax = "proto3"; message User { string id = 1; int32 age = 2; string bio = 3; }'),
  ];
  const updates = [
    'no JSON',
    JSON.stringify({ ...users[1], age: 99 }),
    ...users.slice(0, 2).map((user) => JSON.stringify(user, null, 2)),
  ];
  await produce(
    t,
    ['json', 'none', updates],
    ['proto', 'lz4', [...toProtobufSync([users[2]], { proto, message: 'User' })]],
  );
  const from = (topic) => `kafka://${broker.servers}/${topic} --until-end`;
  t.regex(
    (await space.run(`${command} --from ${from('json')} --group rows`)).stderr,
    /json \(partition 0, from offset 0\), line 1/,
  );
  t.like(await space.run(`${command} --from ${from('json')} --group rows --on-error quarantine`), { status: 0 });
  t.like(await space.run(`${command} --from ${from('proto')} --proto user.proto --message User`), { status: 0 });
  t.deepEqual(entitiesOf((await consumed('pushed'))[0]), asEntities(users));
  t.like(
    jsonLines((await space.run(`proto decode ${from('proto')} --proto user.proto --message User --json`)).stdout),
    [{ ...users[2], kafka_offset: 0 }],
  );
});
