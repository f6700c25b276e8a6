import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import ts from 'typescript';

const LIBRARY = 'libs/relational-serializer/src';

/** Compiles the library and an app's files, so that the app can run as a process of its own. */
export function compileApp(main: string, ...others: string[]) {
  const folder = mkdtempSync(join(tmpdir(), 'serializer-app-'));
  const compile = (source: string, target = source) => {
    const path = join(folder, target.replace(/\.ts$/, '.js'));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(
      path,
      ts.transpile(readFileSync(source, 'utf8'), {
        module: ts.ModuleKind.CommonJS,
        target: ts.ScriptTarget.ES2022,
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
        useDefineForClassFields: false,
        esModuleInterop: true,
      }),
    );
    return path;
  };
  for (const name of readdirSync(LIBRARY, { recursive: true }) as string[]) {
    if (/(?<!\.d|\.spec)\.ts$/.test(name))
      compile(join(LIBRARY, name), join('node_modules/nestjs-relational-serializer', name));
  }
  const [entry] = [main, ...others].map((name) => compile(name));
  const stops: (() => unknown)[] = [];
  return {
    /** Starts the app, and gives the first message that it sends: its address. */
    async start(args: string[], execArgv: string[] = []): Promise<string> {
      const env = { ...process.env, NODE_PATH: resolve('node_modules') };
      const child = fork(entry, args, { execArgv, env });
      const exited = once(child, 'exit');
      stops.push(() => child.kill() && exited);
      return (await Promise.race([once(child, 'message'), exited]))[0];
    },
    async stop() {
      await Promise.all(stops.map((stop) => stop()));
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
