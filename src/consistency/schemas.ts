// The Avro schemas of query logs that our logger did not write.

import { basename } from 'node:path';

import { errorFromDetails } from '../errors.js';
import { pathOf } from '../input.js';
import { isObject, readJson } from '../json.js';
import { childOf, kindOf, listFolder } from '../storage.js';
import type { Access } from '../storage.js';

/** The Avro schemas of two records, each as an object or as JSON text. */
export interface QueryLogSchema {
  key_schema: object | string;
  value_schema: object | string;
}

/** One schema for all rows; schemas by hash; a JSON file of either; or a folder of files named `{hash}.json`. */
export type QueryLogSchemas = QueryLogSchema | Record<string, QueryLogSchema> | string | URL;

/** By hash, where the empty one stands for any. */
export async function openSchemas({
  schemas = {},
  ...access
}: Access & { schemas?: QueryLogSchemas }): Promise<Record<string, QueryLogSchema>> {
  if (typeof schemas !== 'string' && !(schemas instanceof URL)) return byHash(schemas, '');
  const path = pathOf(schemas);
  const read = async (file: string, hash: string): Promise<Record<string, QueryLogSchema>> =>
    byHash(await readJson(file, 'the schemas', 'INVALID_SCHEMA', access), hash, file);
  if ((await kindOf(path, access)) !== 'folder') return read(path, '');
  const files = (await listFolder(path, access)).filter((name) => name.endsWith('.json'));
  return Object.assign(
    {},
    ...(await Promise.all(files.map((name) => read(childOf(path, name), basename(name, '.json'))))),
  );
}

function byHash(json: unknown, hash: string, file?: string): Record<string, QueryLogSchema> {
  if (isSchema(json)) return { [hash]: json };
  if (isObject(json) && Object.values(json).every(isSchema)) return json as Record<string, QueryLogSchema>;
  throw errorFromDetails({
    code: 'INVALID_SCHEMA',
    reason: 'these are not the schemas of query logs',
    place: file === undefined ? {} : { file },
    hint: 'Write {"key_schema": …, "value_schema": …}, or an object of those by hash.',
  });
}

function isSchema(json: unknown): json is QueryLogSchema {
  return isObject(json) && 'key_schema' in json && 'value_schema' in json;
}
