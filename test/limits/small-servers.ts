import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import ts from 'typescript';

const LIBRARY = 'libs/relational-serializer/src';
const SOURCES = ['test/limits/server.ts', 'test/support/shop.ts', 'test/support/folders.ts'];

const folder = mkdtempSync(join(tmpdir(), 'serializer-limits-'));
const children: ChildProcess[] = [];

/** Compiles here, so that the compiler takes none of the server's heap. */
function compile(source: string, target = source) {
  const compilerOptions = {
    module: ts.ModuleKind.CommonJS,
    target: ts.ScriptTarget.ES2022,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    useDefineForClassFields: false,
    esModuleInterop: true,
  };
  const path = join(folder, target.replace(/\.ts$/, '.js'));
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, ts.transpile(readFileSync(source, 'utf8'), compilerOptions));
}

/** Starts the server with a heap of 256 MB on each of some adapters, and gives their origins. */
export async function startServers(adapters: string[], database: object) {
  for (const name of readdirSync(LIBRARY, { recursive: true }) as string[]) {
    if (/(?<!\.d|\.spec)\.ts$/.test(name))
      compile(join(LIBRARY, name), join('node_modules/nestjs-relational-serializer', name));
  }
  for (const name of SOURCES) compile(name);
  const start = async (adapter: string) => {
    const child = fork(join(folder, 'test/limits/server.js'), [adapter, JSON.stringify(database)], {
      execArgv: ['--max-old-space-size=256', '--expose-gc'],
      env: { ...process.env, NODE_PATH: resolve('node_modules') },
    });
    children.push(child);
    return [adapter, (await Promise.race([once(child, 'message'), once(child, 'exit')]))[0]];
  };
  return Object.fromEntries(await Promise.all(adapters.map(start))) as Record<string, string>;
}

export async function stopServers() {
  await Promise.all(children.map((child) => child.kill() && once(child, 'exit')));
  rmSync(folder, { recursive: true });
}
