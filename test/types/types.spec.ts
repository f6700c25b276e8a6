import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

it('compiles the type assertions and every example in the docs', () => {
  const { stdout, status } = spawnSync(
    process.execPath,
    ['node_modules/typescript/bin/tsc', '-p', 'test/types'],
    { encoding: 'utf8' },
  );
  expect([stdout, status]).toEqual(['', 0]);
});

describe('each mistake gets an error that holds the words of its comment', () => {
  const { options } = ts.getParsedCommandLineOfConfigFile(
    'test/types/tsconfig.json',
    {},
    ts.sys as any,
  )!;
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => ts.sys.readFile(name)?.replaceAll('// @ts-expect-error', '//');
  const parsed = new Map<string, ts.SourceFile | undefined>();
  const { getSourceFile } = host;
  host.getSourceFile = (name, ...rest) =>
    parsed.get(name) ?? parsed.set(name, getSourceFile(name, ...rest)).get(name);

  it.each(['decorators-for.ts', 'workflows.ts', 'actions/actions.ts'])('in %s', (name) => {
    const path = resolve('test/types', name);
    const program = ts.createProgram([path, resolve('test/types/types.ts')], options, host);
    const file = program.getSourceFile(path)!;
    const errors: Record<number, string> = {};
    for (const { start, messageText } of program.getSemanticDiagnostics(file)) {
      const { line } = file.getLineAndCharacterOfPosition(start!);
      errors[line] = `${errors[line] ?? ''}${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
    }
    // Lines count from 0 here, so a comment's index plus one is the line that follows it.
    const expected = readFileSync(path, 'utf8')
      .split('\n')
      .flatMap((text, index) => {
        const words = /^ *\/\/ @ts-expect-error (.*)/.exec(text)?.[1];
        return words ? [[index + 1, expect.stringContaining(words)]] : [];
      });
    expect(errors).toEqual(Object.fromEntries(expected));
  });
});
