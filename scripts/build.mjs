// Builds the library twice: a Nest 12 app's jest run cannot load a CommonJS-only package.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const builds = [
  { outDir: 'dist/cjs', type: 'commonjs', flags: [] },
  {
    outDir: 'dist/esm',
    type: 'module',
    flags: ['--module', 'es2022', '--moduleResolution', 'bundler', '--noCheck'],
  },
];

for (const { outDir, type, flags } of builds) {
  rmSync(outDir, { recursive: true, force: true });
  const project = 'libs/relational-serializer/tsconfig.lib.json';
  execFileSync(process.execPath, [tsc, '-p', project, '--outDir', outDir, ...flags], {
    stdio: 'inherit',
  });
  writeFileSync(`${outDir}/package.json`, `${JSON.stringify({ type })}\n`);
}
