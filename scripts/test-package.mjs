// Installs the library as strangers would, in fresh apps outside the checkout, and runs it there.
import assert from 'node:assert/strict';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { run } from './run.mjs';

const root = process.cwd();
const work = mkdtempSync(join(tmpdir(), 'serializer-package-'));
const nest = (major, ...names) => names.map((name) => `@nestjs/${name}@${major}`);
const COMPILER = ['typescript@5.9', '@types/node@20'];
const TEST_TOOLS = [
  'jest@30',
  'ts-jest',
  'fast-check',
  'iconv-lite@0.7',
  'pg',
  'mysql2',
  'sql.js',
  'nestjs-cls@6',
  'zod@4',
  'ajv@8',
  'ajv-formats@3',
];
const versionOf = (cwd, name) =>
  JSON.parse(readFileSync(join(cwd, 'node_modules', name, 'package.json'), 'utf8')).version;

/** For each peer, the lowest version of each range that it allows, oldest first. */
const LOWER_BOUNDS = Object.fromEntries(
  Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).peerDependencies).map(
    ([name, range]) => [name, range.match(/\d+\.\d+\.\d+/g)],
  ),
);
/** The lower bounds that no example has run on yet. */
const untested = new Set(
  Object.entries(LOWER_BOUNDS).flatMap(([name, bounds]) =>
    bounds.map((bound) => `${name}@${bound}`),
  ),
);
const lowest = (name, series) =>
  `${name}@${LOWER_BOUNDS[name].find((bound) => bound.startsWith(`${series}.`))}`;

/** Every required peer and an HTTP platform, each at the lowest version of the series given. */
function lowestPeers(major, series) {
  const core = lowest('@nestjs/core', major);
  return [
    core,
    core.replace('core', 'platform-express'),
    lowest('@nestjs/common', major),
    lowest('@nestjs/typeorm', major),
    ...Object.entries({ 'class-transformer': 0.5, rxjs: 7, ...series }).map((entry) =>
      lowest(...entry),
    ),
  ];
}

const [, request, response] = /POST \/books\n([^]*?)\n\n201 Created\n([^`]*)/.exec(
  readFileSync('README.md', 'utf8'),
);

function install(cwd, packages, ...flags) {
  run(
    'npm',
    [
      'install',
      '--no-audit',
      '--no-fund',
      '--loglevel=error',
      '--save-exact',
      '--prefer-offline',
      ...flags,
      ...packages,
    ],
    {
      cwd,
    },
  );
}

/** The checkout has built sqlite3 already, and its binary suits every Node and versions 5 and 6. */
function installWithSqlite(cwd, ...packages) {
  install(cwd, packages, '--ignore-scripts');
  cpSync('node_modules/sqlite3/build', join(cwd, 'node_modules/sqlite3/build'), {
    recursive: true,
    force: false,
    filter: (path) => !/obj|\.a$|\.deps/.test(path),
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
  for (const name of Object.keys(LOWER_BOUNDS)) {
    if (existsSync(join(cwd, 'node_modules', name)))
      untested.delete(`${name}@${versionOf(cwd, name)}`);
  }
}

/** Writes the example afresh, with a header at its top and a check before one of its statements. */
function addCheck(cwd, header, check, statement) {
  const main = readFileSync('test/package/app/main.ts', 'utf8');
  writeFileSync(join(cwd, 'src/main.ts'), `${header}\n${main.replace(statement, `${check}\n$&`)}`);
}

function addOpenApi(cwd) {
  const header = "import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';";
  const check = `const config = { openapi: '3.0.0', info: { title: '', version: '' } };
    if (!createSerializerDocument(app, config).components?.schemas?.CreateBookDto) process.exit(1);`;
  addCheck(cwd, header, check, 'await app.listen');
}

/** Has the example fail unless its request reaches a tracer that the app's own API registered. */
function addTracer(cwd) {
  const header = `import { trace } from '@opentelemetry/api';
    const started: string[] = [];
    const startSpan = (name: string) => {
      started.push(name);
      return trace.wrapSpanContext({ traceId: '', spanId: '', traceFlags: 0 });
    };
    trace.setGlobalTracerProvider({ getTracer: () => ({ startSpan }) as never });`;
  const check = "if (!started.includes('BookDto create')) process.exit(1);";
  addCheck(cwd, header, check, 'await app.close');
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

function checkNest10(tarball) {
  const cwd = createApp('nest10', 'commonjs');
  const peers = lowestPeers(10, { typeorm: 0.3, 'class-validator': 0.14, 'reflect-metadata': 0.1 });
  installWithSqlite(cwd, tarball, ...peers, 'sqlite3@5', ...COMPILER);
  runExample(cwd, 'sqlite', [process.execPath], 'Nest 10, CommonJS');
  const tools = nest(versionOf(cwd, '@nestjs/core'), 'testing', 'platform-fastify');
  installWithSqlite(
    cwd,
    lowest('@nestjs/swagger', 7),
    ...tools,
    '@fastify/static@6',
    ...TEST_TOOLS,
  );
  addOpenApi(cwd);
  runExample(cwd, 'sqlite', [process.execPath], 'Nest 10 with Swagger 7');
  runSuite(cwd, process.execPath, 'sqlite', ['integration', 'http']);
  installWithSqlite(cwd, lowest('@nestjs/swagger', 8));
  runExample(cwd, 'sqlite', [process.execPath], 'Nest 10 with Swagger 8');
}

function checkNest11(tarball, nodes) {
  const cwd = createApp('nest11', 'commonjs');
  const peers = lowestPeers(11, { 'class-validator': 0.14, 'reflect-metadata': 0.2 });
  const sqlite = `sqlite3@${versionOf(root, 'sqlite3')}`;
  installWithSqlite(
    cwd,
    tarball,
    ...peers,
    'typeorm@0.3',
    sqlite,
    lowest('@nestjs/swagger', 11),
    lowest('@opentelemetry/api', 1),
    ...COMPILER,
  );
  addTracer(cwd);
  runExample(cwd, 'sqlite', [process.execPath], 'Nest 11 with a tracer');
  addOpenApi(cwd);
  runExample(cwd, 'sqlite', [process.execPath, ...nodes], 'Nest 11 with Swagger, CommonJS');
}

function checkNest12(tarball, nodes, drivers) {
  const cwd = createApp('nest12', 'module');
  const peers = lowestPeers(12, { typeorm: 1, 'class-validator': 0.15, 'reflect-metadata': 0.2 });
  // On Node 20, better-sqlite3 would have to be compiled, which takes minutes.
  install(cwd, [tarball, ...peers, 'sql.js', ...COMPILER]);
  runExample(cwd, 'sqljs', [process.execPath], 'Nest 12, ESM');
  install(cwd, [lowest('@nestjs/swagger', 12)]);
  addOpenApi(cwd);
  runExample(cwd, 'sqljs', [process.execPath], 'Nest 12 with Swagger');

  const newest = createApp('newest', 'module');
  install(newest, [
    tarball,
    ...nest(
      12,
      'common',
      'core',
      'typeorm',
      'swagger',
      'testing',
      'platform-express',
      'platform-fastify',
    ),
    'typeorm@1',
    'better-sqlite3@13',
    '@nestjs-cls/transactional',
    '@nestjs-cls/transactional-adapter-typeorm',
    '@fastify/static',
    ...COMPILER,
    ...TEST_TOOLS,
  ]);
  addOpenApi(newest);
  runExample(newest, 'better-sqlite3', nodes, 'the newest Nest 12 and TypeORM');
  // It takes Node 24: Nest 12's Fastify adapter requires an ES module, which jest cannot do before.
  for (const driver of drivers) {
    const folders = driver === drivers[0] ? ['integration', 'http', 'recipes'] : ['integration'];
    runSuite(newest, nodes[1], driver, folders);
  }
}

function runSuite(cwd, node, driver, folders) {
  for (const folder of ['support', 'package', ...folders]) {
    cpSync(join('test', folder), join(cwd, 'test', folder), { recursive: true });
  }
  const isEsm = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8')).type === 'module';
  const tsconfig = {
    target: 'es2022',
    module: isEsm ? 'es2022' : 'commonjs',
    moduleResolution: isEsm ? 'bundler' : 'node10',
    isolatedModules: true,
    esModuleInterop: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    useDefineForClassFields: false,
  };
  const config = {
    roots: folders.map((folder) => `test/${folder}`),
    testEnvironment: './test/support/jest-environment.mjs',
    testTimeout: 120_000,
    maxWorkers: 2,
    workerIdleMemoryLimit: '1GB',
    extensionsToTreatAsEsm: isEsm ? ['.ts'] : [],
    // jest cannot give a CommonJS package, such as nestjs-cls, an ES module that is still loading.
    setupFilesAfterEnv: isEsm ? ['./load-nest.js'] : [],
    transform: { '\\.ts$': ['ts-jest', { useESM: isEsm, tsconfig }] },
    moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1'] },
  };
  writeFileSync(join(cwd, 'jest.config.json'), JSON.stringify(config));
  writeFileSync(join(cwd, 'load-nest.js'), "import '@nestjs/core';\nimport '@nestjs/typeorm';\n");
  const versions = ['@nestjs/core', 'typeorm'].map((name) => `${name} ${versionOf(cwd, name)}`);
  console.log(`The suites in ${folders.join(', ')} on ${versions.join(', ')} and ${driver}`);
  const env = { ...process.env, TEST_DB: driver, TEST_ROOT: root };
  if (isEsm) env.NODE_OPTIONS = '--experimental-vm-modules --no-warnings';
  run(node, ['node_modules/jest/bin/jest.js'], { cwd, env });
}

function checkGitInstall() {
  const cwd = join(work, 'nest11');
  run(
    'npm',
    ['uninstall', '--ignore-scripts', '--loglevel=error', 'nestjs-relational-serializer'],
    { cwd },
  );
  // npm builds a git dependency in a clone of its own, so this installs what is committed.
  // That clone compiles a sqlite3 which nothing runs, and so need not be optimised.
  const { CFLAGS = '' } = process.env;
  process.env.CFLAGS = `${CFLAGS} -O0`;
  install(cwd, [`git+${pathToFileURL(root)}`]);
  process.env.CFLAGS = CFLAGS;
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
      !/^(dist\/(cjs|esm)\/.*(\.js|\.d\.ts|package\.json)|package\.json|README\.md|CHANGELOG\.md|LICENSE)$/.test(
        path,
      ),
  );
  assert.deepEqual(needless, []);
  const tarball = join(work, filename);
  run('npx', ['publint', '--strict', tarball]);
  run('npx', ['attw', tarball]);

  const nodes = otherNodes();
  checkNest11(tarball, nodes);
  checkGitInstall();
  checkNest10(tarball);
  checkNest12(tarball, nodes, process.argv.length > 2 ? process.argv.slice(2) : ['better-sqlite3']);
  assert.deepEqual([...untested], [], 'Every lower bound of a peer has to be tested');
} finally {
  if (process.env.KEEP_APPS) console.log(`The apps are in ${work}`);
  else rmSync(work, { recursive: true, force: true });
}
