// JSON and other small text files, as people save them and as Rust writes them.

import { errorFromDetails, FeatureloopError, messageOf, relocated } from './errors.js';
import type { ErrorCode } from './errors.js';
import { native, unwrap } from './native.js';
import { requireSmallFile } from './storage.js';
import type { Access } from './storage.js';

const LONG_INTEGER = /[:,[]\s*-?\d{16,}\s*[,\]}]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const BIGINT_KEY = '\0bigint';

/** Like `JSON.parse`, but an integer that a number cannot hold becomes a `bigint`. */
export function parseExactJson<T>(text: string): T {
  if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? JSON.stringify({ [BIGINT_KEY]: token }) : token,
  );
  return JSON.parse(marked, (_, value) => (value?.[BIGINT_KEY] === undefined ? value : BigInt(value[BIGINT_KEY])));
}

/** A file's text, whatever its encoding. `subject` is what messages call it, as in "the join". */
export async function readText(file: string, subject: string, access: Access): Promise<string> {
  const bytes = await requireSmallFile(file, subject, access);
  try {
    return unwrap(native().decodeTextFile(bytes));
  } catch (error) {
    throw error instanceof FeatureloopError ? relocated(error, { file }) : error;
  }
}

export async function readJson(file: string, subject: string, code: ErrorCode, access: Access): Promise<unknown> {
  const text = await readText(file, subject, access);
  try {
    return parseExactJson(text);
  } catch (cause) {
    throw errorFromDetails({
      code,
      reason: `cannot read ${subject} as JSON: ${messageOf(cause)}`,
      place: { file },
      cause,
    });
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The JSON text of what `parseExactJson` gives. */
export function valueText(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(valueText).join(', ')}]`;
  if (!isObject(value)) return typeof value === 'bigint' ? String(value) : JSON.stringify(value ?? null);
  return `{${Object.entries(value)
    .map(([name, member]) => `${JSON.stringify(name)}: ${valueText(member)}`)
    .join(', ')}}`;
}

/** For files of settings, which are walked by recursion. */
export const DEEPEST = 100;

export function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((member) => isDeeperThan(levels - 1, member));
}
