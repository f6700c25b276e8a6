// Installs the benchmark's peer, builds, and runs it. Arguments are passed on.
import { existsSync } from 'node:fs';
import { run } from './run.mjs';

if (!existsSync('bench/node_modules')) run('npm', ['ci'], { cwd: 'bench' });
run('npm', ['run', '--silent', 'build']);
run('npx', ['tsc', '-p', 'bench']);
run(process.execPath, ['bench/dist/main.js', ...process.argv.slice(2)]);
