// `npm start` decodes the sample log, and `npm start -- ARGS` runs any command.

import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const cli = new URL('../dist/src/cli/main.js', import.meta.url);

if (process.argv.length > 2) {
  // npm runs scripts in the package's folder, and the user's paths start from theirs.
  process.chdir(process.env.INIT_CWD ?? '.');
  await import(cli.href);
} else {
  const decode = ['decode', 'examples/sample/ranker.bin', '--schema', 'examples/sample/schemas'];
  for (const args of [decode, [...decode, '-o', 'out/ranker.parquet']]) {
    console.error(`\n$ featureloop ${args.join(' ')}`);
    const { status } = spawnSync(process.execPath, [fileURLToPath(cli), ...args], { stdio: 'inherit' });
    if (status !== 0) process.exit(status ?? 1);
  }
  console.error('\nTo see every command: npm start -- --help');
}
