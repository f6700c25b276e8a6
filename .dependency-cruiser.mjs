const SOURCE = '^libs/relational-serializer/src';

/** Each folder of the library, with the folders that it may import. */
const LAYERS = {
  telemetry: [],
  internals: [],
  values: [],
  db: ['values', 'internals'],
  decorators: ['values', 'internals', 'db'],
  plan: ['values', 'internals', 'db', 'decorators'],
  read: ['values', 'db', 'decorators', 'plan'],
  write: ['values', 'db', 'decorators', 'plan', 'read'],
  operation: ['values', 'db', 'decorators', 'plan', 'read', 'write'],
  http: ['values', 'internals', 'db', 'decorators', 'plan', 'read', 'write', 'operation'],
  openapi: ['values', 'internals', 'decorators', 'plan', 'read', 'write', 'http'],
};

const SHARED_BY_PHASES = ['input', 'model', 'links', 'trees', 'database-error-to-issue'];

/** Each subfolder, with the folders and files beside it that it may import. */
const SUBFOLDERS = {
  db: {
    dialects: ['codecs', 'sql/fragment', 'schema/metadata'],
    codecs: ['dialects/dialect', 'sql/fragment', 'schema/metadata'],
    schema: ['codecs', 'dialects', 'sql/fragment', 'prepared-statements'],
    sql: ['codecs', 'dialects', 'schema'],
    entities: ['codecs', 'schema', 'session', 'database-error'],
    statements: ['codecs', 'dialects', 'schema', 'sql', 'entities', 'session', 'database-error'],
    combined: ['dialects', 'schema', 'sql', 'statements', 'session', 'database-error'],
    transactions: [
      'dialects',
      'schema',
      'session',
      'database-error',
      'flight',
      'prepared-statements',
    ],
  },
  plan: { model: [], access: ['model'], compile: ['model', 'access'], view: ['model', 'access'] },
  // A phase imports another only where ARCHITECTURE.md says why.
  write: {
    input: [],
    model: ['input'],
    links: ['input', 'model'],
    trees: ['model'],
    lock: SHARED_BY_PHASES,
    match: [...SHARED_BY_PHASES, 'references'],
    references: [...SHARED_BY_PHASES, 'check', 'hooks', 'flush'],
    removals: SHARED_BY_PHASES,
    check: SHARED_BY_PHASES,
    hooks: SHARED_BY_PHASES,
    flush: [...SHARED_BY_PHASES, 'check/permissions', 'check/write-scope', 'dry-run'],
  },
};

export default {
  forbidden: [
    {
      name: 'no-cycles',
      severity: 'error',
      from: { path: SOURCE },
      to: { circular: true },
    },
    ...Object.entries(LAYERS).map(([folder, allowed]) => ({
      name: `${folder}-imports-downward`,
      severity: 'error',
      from: { path: `${SOURCE}/${folder}/` },
      to: {
        path: SOURCE,
        pathNot: `${SOURCE}/(${[folder, 'telemetry', ...allowed].join('|')})/|/errors\\.ts$`,
      },
    })),
    ...Object.entries(SUBFOLDERS).flatMap(([folder, subfolders]) =>
      Object.entries(subfolders).map(([subfolder, allowed]) => ({
        name: `${folder}-${subfolder}-imports-downward`,
        severity: 'error',
        from: { path: `${SOURCE}/${folder}/${subfolder}/` },
        to: {
          path: `${SOURCE}/${folder}/`,
          pathNot: `${SOURCE}/${folder}/(${[subfolder, ...allowed].join('|')})(/|\\.ts$)`,
        },
      })),
    ),
    {
      name: 'only-the-edge-knows-nest',
      severity: 'error',
      from: {
        path: `${SOURCE}/(values|db|decorators|plan|read|write|operation)/`,
      },
      to: {
        path: 'node_modules/@nestjs/|/internals/nest',
        dependencyTypesNot: ['type-only'],
      },
    },
    {
      name: 'input-and-render-run-no-statements',
      severity: 'error',
      from: { path: `${SOURCE}/(write/input/|read/render)` },
      to: { path: `${SOURCE}/db/`, dependencyTypesNot: ['type-only'] },
    },
    {
      name: 'a-database-is-one-folder',
      severity: 'error',
      from: {
        path: SOURCE,
        pathNot: `${SOURCE}/db/dialects/((postgres|mysql|sqlite)/|choose-dialect)`,
      },
      to: { path: `${SOURCE}/db/dialects/(postgres|mysql|sqlite)/` },
    },
    {
      name: 'databases-do-not-import-each-other',
      severity: 'error',
      from: { path: `${SOURCE}/db/dialects/([a-z]+)/` },
      to: { path: `${SOURCE}/db/dialects/[a-z]+/`, pathNot: `${SOURCE}/db/dialects/$1/` },
    },
    {
      name: 'optional-peers-stay-optional',
      severity: 'error',
      from: { path: SOURCE, pathNot: `${SOURCE}/openapi/` },
      to: { path: 'node_modules/(@nestjs/(swagger|platform-)|express|fastify|pg|mysql2|sqlite3)' },
    },
    {
      name: 'the-demo-uses-the-public-entry',
      severity: 'error',
      from: { path: '^apps/' },
      to: { path: SOURCE, pathNot: '/index\\.ts$' },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    exclude: { path: '\\.spec\\.ts$' },
    tsConfig: { fileName: 'tsconfig.json' },
    tsPreCompilationDeps: true,
  },
};
