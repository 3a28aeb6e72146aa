// Joins: their type, which `join.schema.json` mirrors, and their files. Rust checks them.

import type { Document } from 'yaml';

import { FeatureloopError, invalidOption, messageOf, relocated } from '../errors.js';
import { pathOf } from '../input.js';
import type { TableInput } from '../input.js';
import { isObject, readText } from '../json.js';
import { native, unwrap } from '../native.js';
import { besideFile } from '../storage.js';
import type { Access } from '../storage.js';

/** The definitions of some features, from which they can be computed as of any moment. */
export interface Join {
  /** The name under which its requests are logged. */
  name: string;
  groups: JoinGroup[];
}

/** A whole number and a unit, such as `5m` or `7d`. */
type LengthOfTime = `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

export interface JoinGroup {
  name: string;
  /** In a file, a path counts from the file's folder. */
  source: TableInput;
  /** Columns that requests and the source share, or an object from the request's name to the source's. */
  keys: string[] | Record<string, string>;
  /** The source's column of times. */
  time: string;
  /** Whether a request sees the events before its time (default), or before its day. */
  accuracy?: 'temporal' | 'snapshot';
  /** With `sawtooth`, a window's start is rounded down. Default: `exact`. */
  tail?: 'exact' | 'sawtooth';
  /** How much later events become visible. */
  lag?: LengthOfTime;
  /** Features that are the value in the latest row. */
  columns?: string[];
  aggregations?: JoinAggregation[];
}

export interface JoinAggregation {
  operation: 'count' | 'sum' | 'average' | 'min' | 'max' | 'first' | 'last' | 'last_k';
  /** Only `count` can do without. */
  column?: string;
  /** Each gives a feature. Default: unbounded. */
  windows?: (LengthOfTime | 'unbounded')[];
  /** For `last_k`. */
  k?: number;
  /** Replaces `{column}_{operation}` in the features' names. */
  name?: string;
}

export interface OpenJoin {
  /** What Rust reads. */
  definition: unknown;
  /** By the name under which a job asks for them. */
  sources: Record<string, TableInput>;
}

/** Checks a join, or reads and checks its file. With `group`, only that one's source is needed. */
export async function openJoin(
  join: Join | string | URL,
  { group, ...access }: Access & { group?: string },
): Promise<OpenJoin> {
  if (join === undefined) throw invalidOption('the join is missing');
  const whole = typeof join === 'string' || join instanceof URL ? await readJoin(pathOf(join), access) : checked(join);
  const needed = whole.groups.filter(({ name }) => group === undefined || name.trim() === group);
  return {
    definition: definitionOf(whole),
    sources: Object.fromEntries(needed.map(({ name, source }) => [`source:${name.trim()}`, source])),
  };
}

/** One value counts as a list of it, here as in Rust. */
function checked(join: Join, definition: unknown = definitionOf(join)): Join {
  unwrap(native().checkJoin(JSON.stringify(definition ?? null)));
  return { ...join, groups: [join.groups].flat() };
}

/** A source may be a table in memory, which is no JSON. */
function definitionOf(join: unknown): unknown {
  if (!isObject(join) || join.groups === undefined) return join;
  const plain = (group: unknown): unknown => (isObject(group) && group.source ? { ...group, source: 'given' } : group);
  return { ...join, groups: [join.groups].flat().map(plain) };
}

async function readJoin(file: string, access: Access): Promise<Join> {
  const [yaml, text] = await Promise.all([import('yaml'), readText(file, 'the join', access)]);
  const lineCounter = new yaml.LineCounter();
  // JSON is YAML too, so one parser gives the lines of both.
  const document = yaml.parseDocument(text.replaceAll(/\r\n?/g, '\n'), {
    lineCounter,
    prettyErrors: false,
    merge: true,
  });
  const placeAt = (offset: number): { file: string; line: number } => ({
    file,
    line: lineCounter.linePos(offset).line,
  });

  let content: Join;
  try {
    if (document.errors[0]) throw document.errors[0];
    content = document.toJS();
  } catch (cause) {
    const place = cause instanceof yaml.YAMLParseError ? placeAt(cause.pos[0]) : { file };
    const reason = `the join is neither YAML nor JSON: ${messageOf(cause).replace(/^./, (first) => first.toLowerCase())}`;
    throw new FeatureloopError({ code: 'INVALID_JOIN', reason, place, cause });
  }
  try {
    const join = checked(content, content);
    for (const group of join.groups)
      group.source = [group.source as string].flat().map((path) => besideFile(file, path));
    return join;
  } catch (error) {
    if (!(error instanceof FeatureloopError)) throw error;
    const { field } = error;
    throw relocated(error, { ...placeAt(offsetOf(field ?? '', document, yaml)), ...(field && { field }) });
  }
}

/** Where a path such as `groups[0].keys` starts in the text; inside an alias, where that does. */
function offsetOf(path: string, document: Document, { isMap, isNode, isSeq }: typeof import('yaml')): number {
  const search = (node: unknown, at: string, offset: number): number => {
    const members = isMap(node) ? node.items.map(({ key, value }) => [`${at}.${key}`, key, value] as const) : [];
    const items = isSeq(node) ? node.items.map((item, index) => [`${at}[${index}]`, item, item] as const) : [];
    const [name, start, child] =
      [...members, ...items].find(([step]) => [`${step}.`, `${step}[`].some((stem) => `.${path}.`.startsWith(stem))) ??
      [];
    return name === undefined ? offset : search(child, name, (isNode(start) && start.range?.[0]) || offset);
  };
  return search(document.contents, '', document.contents?.range?.[0] ?? 0);
}
