// Installs the benchmark's peers, builds, and runs it. Arguments are passed on.
import { existsSync, rmSync } from 'node:fs';
import { run } from './run.mjs';

if (!existsSync('bench/node_modules')) {
  run('npm', ['ci'], { cwd: 'bench' });
  // MikroORM then finds the root's sqlite3, which is built already.
  rmSync('bench/node_modules/sqlite3', { recursive: true, force: true });
}
run('npm', ['run', '--silent', 'build']);
run('npx', ['tsc', '-p', 'bench']);
run(process.execPath, ['--expose-gc', 'bench/dist/main.js', ...process.argv.slice(2)]);
