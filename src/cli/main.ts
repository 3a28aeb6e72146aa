#!/usr/bin/env node

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { Command } from 'commander';

import { PACKAGE_ROOT } from '../platform.js';
import { addBackfill } from './backfill.js';
import { addCompare } from './compare.js';
import { addConsistency } from './consistency.js';
import { addDecode } from './decode.js';
import { addDemo } from './demo.js';
import { addHistory } from './history.js';
import { addInspect } from './inspect.js';
import { addMock } from './mock.js';
import { addProto } from './proto.js';
import { addPush } from './push.js';
import { addReport } from './report.js';
import { addSchema } from './schema.js';
import { addShow } from './show.js';

const { version, description } = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8'));

const program = new Command('featureloop')
  .description(description)
  .version(version)
  // `decode --version` is a schema's version, not the program's.
  .enablePositionalOptions()
  .showHelpAfterError('Add --help to see the options.')
  .addHelpText('after', '\nExample:\n  featureloop decode logs/ranker --schema schemas -o served.parquet');

addDemo(program);
addDecode(program);
addInspect(program);
addSchema(program);
addProto(program);
addCompare(program);
addConsistency(program);
addReport(program);
addBackfill(program);
addHistory(program);
addPush(program);
addMock(program);
addShow(program);

void program.parseAsync();
