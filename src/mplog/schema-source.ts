// Where a decode gets its schemas: one that was given, a file, a folder, or the registry.

import { errorFromDetails, quoted } from '../errors.js';
import { pathOf } from '../input.js';
import { native } from '../native.js';
import { childOf, kindOf, readSmallFile, requireSmallFile } from '../storage.js';
import type { Access } from '../storage.js';
import type { DecodeMplogOptions } from './options.js';
import { parseSchema, toSchema } from './schema.js';
import type { FeatureSchema } from './schema.js';

export interface SchemaSource {
  /** The schema for every log, when there is just one. */
  readonly only?: FeatureSchema;
  /** The file that holds it. */
  readonly file?: string;
  get(modelProxyId: string, version: number): Promise<FeatureSchema>;
}

export async function openSchemaSource(options: DecodeMplogOptions): Promise<SchemaSource> {
  const { schema } = options;
  if (schema === undefined) {
    // Loaded on demand: a command with --schema starts sooner without the client.
    return byModel(async (model, version) => (await import('./registry.js')).getFeatureSchema(model, version, options));
  }
  if (typeof schema !== 'string' && !(schema instanceof URL)) return fixed(toSchema(schema));

  const path = pathOf(schema);
  if ((await kindOf(path, options)) !== 'folder') {
    const bytes = await requireSmallFile(path, 'the schema', options);
    return { ...fixed(parseSchema(bytes, 'the schema', { file: path })), file: path };
  }
  const schemas = new Map<string, Promise<FeatureSchema>>();
  return byModel((model, version) => {
    const file = schemaFileIn(path, model, version);
    const read = schemas.get(file) ?? readFromFolder(path, model, version, options);
    schemas.set(file, read);
    return read;
  });
}

/** Where `schema pull` puts a schema. */
export function schemaFileIn(folder: string, modelProxyId: string, version: number): string {
  return childOf(folder, native().safeFileName(modelProxyId), `${version}.json`);
}

function fixed(only: FeatureSchema): SchemaSource {
  return { only, get: async () => only };
}

function byModel(get: SchemaSource['get']): SchemaSource {
  return {
    async get(model, version) {
      if (model !== '') return get(model, version);
      const hint = 'Name it with --model-proxy-id, or pass one schema as --schema FILE.';
      throw errorFromDetails({ code: 'SCHEMA_NOT_FOUND', reason: 'the log names no model', hint });
    },
  };
}

async function readFromFolder(folder: string, model: string, version: number, access: Access): Promise<FeatureSchema> {
  const pulled = schemaFileIn(folder, model, version);
  // A folder made by hand has the model's name as it is, which is fine while that is one plain part of a path.
  const candidates = /^\.\.?$|[/\\\p{Cc}]/u.test(model)
    ? [pulled]
    : [pulled, childOf(folder, model, `${version}.json`)];
  for (const file of candidates) {
    const bytes = await readSmallFile(file, access);
    if (bytes) return parseSchema(bytes, 'the schema', { file });
  }
  throw errorFromDetails({
    code: 'SCHEMA_NOT_FOUND',
    reason: `there is no schema of model ${quoted(model)}, version ${version}, at ${pulled}`,
    hint: 'featureloop schema pull fetches it from the registry.',
  });
}
