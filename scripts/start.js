// `npm start` runs the demo, and `npm start -- ARGS` any command.

if (process.argv.length > 2) {
  // npm runs scripts in the package's folder, and the user's paths start from theirs.
  process.chdir(process.env.INIT_CWD ?? '.');
} else {
  process.argv.push('demo');
}
await import(new URL('../dist/bin/featureloop.cjs', import.meta.url).href);
