import type { Command } from 'commander';

import { invalidOption } from '../errors.js';
import type { InspectMplogOptions } from '../mplog/options.js';
import type { RegistryOptions } from '../mplog/registry.js';
import type { FeatureSchema } from '../mplog/schema.js';
import type { StorageOptions } from '../options.js';
import { addCommonFlags, addLimitFlags, addTextFlags } from './flags.js';
import type { CommonFlags } from './flags.js';
import { addLogFlags, addRegistryFlags, parseHeaders } from './mplog-flags.js';
import { Terminal } from './terminal.js';
import { counted } from '../words.js';

interface Flags extends CommonFlags, InspectMplogOptions, RegistryOptions {
  output: string;
  header?: string[];
}

export function addSchema(program: Command): void {
  const command = program
    .command('schema')
    .description('works with the schemas of inference logs')
    .addHelpText('after', '\nExample:\n  featureloop schema pull -m ranker -v 3')
    .command('pull')
    .description('saves schemas from the registry as {model}/{version}.json, for decode --schema')
    .argument('[input...]', 'logs whose schemas to save; with none, give -m and -v')
    .optionsGroup('Output:')
    .option('-o, --output <folder>', 'where they go', 'schemas');
  addRegistryFlags(command);
  addLogFlags(command);
  addTextFlags(command);
  addLimitFlags(command);
  addCommonFlags(command, [
    'schema pull -m ranker -v 3 --inference-host http://registry.internal:8082',
    'schema pull logs/ -o schemas',
  ]);
  command.action((inputs: string[], flags: Flags) => Terminal.run(flags, (terminal) => pull(inputs, flags, terminal)));
}

async function pull(inputs: string[], flags: Flags, terminal: Terminal): Promise<void> {
  const { openSchemaSource, schemaFileIn } = await import('../mplog/schema-source.js');
  const options = { ...flags, ...terminal.jobOptions, headers: parseHeaders(flags.header) };
  const registry = await openSchemaSource(options);
  const pulled = [];
  // Nothing is written until every schema has come.
  for (const { modelProxyId, version } of await neededSchemas(inputs, options)) {
    pulled.push({
      schema: await registry.get(modelProxyId, version),
      file: schemaFileIn(flags.output, modelProxyId, version),
    });
  }
  for (const { schema, file } of pulled) {
    await save(schema, file, options);
    terminal.summarize(`Saved ${counted(schema.length, 'feature')} in ${file}.`);
  }
}

async function neededSchemas(
  inputs: string[],
  options: InspectMplogOptions,
): Promise<{ modelProxyId: string; version: number }[]> {
  const { modelProxyId, version } = options;
  if (inputs.length > 0) {
    const { models, problems } = await (await import('../mplog/jobs.js')).inspectMplog(inputs, options);
    if (models.length === 0) throw problems[0] ?? invalidOption('the input holds no logs');
    return models;
  }
  if (modelProxyId === undefined || version === undefined) {
    throw invalidOption('no schema is named', 'Give --model-proxy-id and --version, or logs whose schemas to pull.');
  }
  return [{ modelProxyId, version }];
}

async function save(schema: FeatureSchema, file: string, access: StorageOptions): Promise<void> {
  const data = schema.map(({ name, type }) => ({ feature_name: name, feature_type: type }));
  await (await import('../storage.js')).writeSmallFile(file, `${JSON.stringify({ data }, null, 2)}\n`, access);
}
