// Installs the library as strangers would, in fresh apps outside the checkout, and runs it there.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { run } from './run.mjs';

const root = process.cwd();
const work = mkdtempSync(join(tmpdir(), 'serializer-package-'));
const nest = (major, ...names) => names.map((name) => `@nestjs/${name}@${major}`);
const COMMON = [
  'class-validator',
  'class-transformer',
  'reflect-metadata',
  'rxjs',
  'typescript@5.9',
  '@types/node@20',
];
const REQUIRED = ['common', 'core', 'typeorm', 'platform-express'];

const [, request, response] = /POST \/books\n(.*)\n\n201 Created\n([^`]*)/.exec(
  readFileSync('README.md', 'utf8'),
);

function install(cwd, packages, ...flags) {
  run('npm', ['install', '--no-audit', '--no-fund', '--loglevel=error', ...flags, ...packages], {
    cwd,
  });
}

function createApp(name, type) {
  const cwd = join(work, name);
  cpSync('test/package/app', join(cwd, 'src'), { recursive: true });
  const compilerOptions = {
    target: 'es2023',
    module: 'nodenext',
    strict: true,
    isolatedModules: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
    outDir: 'dist',
  };
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ name, private: true, type }));
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['src'] }));
  return cwd;
}

function runExample(cwd, driver, nodes, label) {
  run('npx', ['tsc'], { cwd });
  for (const node of nodes) {
    const env = { ...process.env, SQLITE_DRIVER: driver };
    assert.deepEqual(
      JSON.parse(run(node, ['dist/main.js', request], { cwd, env, capture: true })),
      JSON.parse(response),
    );
    console.log(
      `The README's example runs: ${label}, Node ${run(node, ['-v'], { capture: true }).trim()}`,
    );
  }
}

function addOpenApi(cwd) {
  const header = "import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';";
  const check = `const config = { openapi: '3.0.0', info: { title: '', version: '' } };
    if (!createSerializerDocument(app, config).components?.schemas?.CreateBookDto) process.exit(1);`;
  const main = readFileSync('test/package/app/main.ts', 'utf8');
  writeFileSync(
    join(cwd, 'src/main.ts'),
    `${header}\n${main.replace('await app.listen', `${check}\n$&`)}`,
  );
}

function otherNodes() {
  return [22, 24].map((major) => {
    const cwd = join(work, `node${major}`);
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{}');
    install(cwd, [`node@${major}`]);
    return join(cwd, 'node_modules/node/bin/node');
  });
}

function checkNest11(tarball, nodes) {
  const cwd = createApp('nest11', 'commonjs');
  const add = (...packages) => {
    install(cwd, packages, '--ignore-scripts');
    // The checkout has built sqlite3 already, and its binary suits every Node.
    cpSync('node_modules/sqlite3/build', join(cwd, 'node_modules/sqlite3/build'), {
      recursive: true,
      force: false,
      filter: (path) => !/obj|\.a$|\.deps/.test(path),
    });
  };
  const { version } = JSON.parse(readFileSync('node_modules/sqlite3/package.json', 'utf8'));
  add(tarball, ...nest(11, ...REQUIRED), 'typeorm@0.3', `sqlite3@${version}`, ...COMMON);
  runExample(cwd, 'sqlite', [process.execPath, ...nodes], 'Nest 11, CommonJS');
  add(...nest(11, 'swagger'));
  addOpenApi(cwd);
  runExample(cwd, 'sqlite', [process.execPath], 'Nest 11 with Swagger');
}

function checkNest12(tarball, nodes) {
  const cwd = createApp('nest12', 'module');
  install(cwd, [tarball, ...nest(12, ...REQUIRED), 'typeorm@1', 'better-sqlite3@12', ...COMMON]);
  runExample(cwd, 'better-sqlite3', [process.execPath], 'Nest 12, ESM');
  // Version 12 is the last for Node 20, and is built for one Node alone.
  install(cwd, ['better-sqlite3@13']);
  runExample(cwd, 'better-sqlite3', nodes, 'Nest 12, ESM');
  const tools = [
    'jest@30',
    'ts-jest',
    'fast-check',
    'iconv-lite',
    'pg',
    'mysql2',
    'sql.js',
    'nestjs-cls@6',
    '@nestjs-cls/transactional',
    '@nestjs-cls/transactional-adapter-typeorm',
    '@fastify/static',
  ];
  install(cwd, [...nest(12, 'swagger', 'testing', 'platform-fastify'), ...tools]);
  addOpenApi(cwd);
  runExample(cwd, 'better-sqlite3', nodes, 'Nest 12 with Swagger');
  return cwd;
}

/** It takes Node 24: Nest 12's Fastify adapter requires an ES module, which jest cannot do before. */
function runSuite(cwd, node, drivers) {
  for (const folder of ['support', 'integration', 'recipes', 'http', 'package']) {
    cpSync(join('test', folder), join(cwd, 'test', folder), { recursive: true });
  }
  const tsconfig = {
    target: 'es2022',
    module: 'es2022',
    moduleResolution: 'bundler',
    isolatedModules: true,
    esModuleInterop: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    useDefineForClassFields: false,
  };
  const config = {
    roots: ['test'],
    testTimeout: 120_000,
    maxWorkers: 2,
    extensionsToTreatAsEsm: ['.ts'],
    transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig }] },
    moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1'] },
  };
  writeFileSync(join(cwd, 'jest.config.json'), JSON.stringify(config));
  for (const TEST_DB of drivers) {
    console.log(`The integration suite on Nest 12, TypeORM 1.x and ${TEST_DB}`);
    const env = {
      ...process.env,
      TEST_DB,
      TEST_ROOT: root,
      NODE_OPTIONS: '--experimental-vm-modules --no-warnings',
    };
    run(node, ['node_modules/jest/bin/jest.js'], { cwd, env });
  }
}

function checkGitInstall() {
  const cwd = join(work, 'nest11');
  run(
    'npm',
    ['uninstall', '--ignore-scripts', '--loglevel=error', 'nestjs-relational-serializer'],
    { cwd },
  );
  // npm builds a git dependency in a clone of its own, so this installs what is committed.
  install(cwd, [`git+${pathToFileURL(root)}`]);
  runExample(cwd, 'sqlite', [process.execPath], 'installed from a git URL');
}

try {
  const packed = run(
    'npm',
    [
      'pack',
      '--json',
      '--loglevel=error',
      '--foreground-scripts=false',
      '--pack-destination',
      work,
    ],
    { capture: true },
  );
  const [{ filename, files }] = JSON.parse(packed);
  const needless = files.filter(
    ({ path }) =>
      !/^(dist\/(cjs|esm)\/.*(\.js|\.d\.ts|package\.json)|package\.json|README\.md|LICENSE)$/.test(
        path,
      ),
  );
  assert.deepEqual(needless, []);
  const tarball = join(work, filename);
  run('npx', ['publint', '--strict', tarball]);
  run('npx', ['attw', tarball]);

  const nodes = otherNodes();
  checkNest11(tarball, nodes);
  runSuite(
    checkNest12(tarball, nodes),
    nodes[1],
    process.argv.length > 2 ? process.argv.slice(2) : ['better-sqlite3'],
  );
  checkGitInstall();
} finally {
  if (process.env.KEEP_APPS) console.log(`The apps are in ${work}`);
  else rmSync(work, { recursive: true, force: true });
}
