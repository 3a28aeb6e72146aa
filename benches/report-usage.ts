// Preloaded into a command, to print its cost as it exits.

import { existsSync, readFileSync } from 'node:fs';

process.on('exit', () => {
  const { userCPUTime, maxRSS } = process.resourceUsage();
  // Linux counts the parent's memory in `maxRSS`, and not in this.
  const ownPeak = existsSync('/proc/self/status')
    ? /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]
    : undefined;
  console.log(JSON.stringify({ seconds: userCPUTime / 1e6, megabytes: Number(ownPeak ?? maxRSS) / 1024 }));
});
