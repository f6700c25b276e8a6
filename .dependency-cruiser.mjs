const SOURCE = '^libs/relational-serializer/src';

/** Each folder of the library, with the folders that it may import. */
const LAYERS = {
  telemetry: [],
  values: [],
  internals: [],
  orm: ['values', 'internals'],
  decorators: ['orm'],
  plan: ['values', 'orm', 'decorators'],
  input: ['values', 'orm', 'decorators', 'plan'],
  load: ['values', 'orm', 'decorators', 'plan'],
  render: ['values', 'orm', 'decorators', 'plan', 'load'],
  list: ['values', 'orm', 'decorators', 'plan', 'input', 'load'],
  write: ['values', 'orm', 'decorators', 'plan', 'input', 'load', 'render'],
  operation: ['values', 'orm', 'decorators', 'plan', 'input', 'load', 'render', 'write'],
  forms: ['values', 'internals', 'plan', 'input'],
  nest: [
    'values',
    'internals',
    'orm',
    'decorators',
    'plan',
    'input',
    'load',
    'render',
    'list',
    'write',
    'operation',
    'forms',
  ],
  resource: [
    'values',
    'internals',
    'orm',
    'decorators',
    'plan',
    'input',
    'load',
    'list',
    'write',
    'operation',
    'nest',
  ],
  openapi: ['values', 'internals', 'plan', 'input', 'load', 'list', 'nest'],
};

/** Each subfolder, with the folders and files beside it that it may import. */
const SUBFOLDERS = {
  orm: {
    dialects: ['codecs', 'sql/fragment', 'schema/metadata'],
    codecs: ['dialects/dialect', 'sql/fragment', 'schema/metadata'],
    schema: ['codecs', 'dialects', 'sql/fragment', 'prepared-statements'],
    sql: ['codecs', 'dialects', 'schema'],
    entities: ['codecs', 'schema', 'session', 'database-error'],
    statements: ['codecs', 'dialects', 'schema', 'sql', 'entities', 'session'],
    combined: ['dialects', 'schema', 'sql', 'statements', 'session', 'database-error'],
    transactions: ['dialects', 'schema', 'session', 'database-error'],
  },
  plan: { model: [], access: ['model'], compile: ['model', 'access'], view: ['model', 'access'] },
  // No phase imports an earlier one. `model`, `links` and `trees` are what the phases share.
  write: {
    model: [],
    links: ['model'],
    lock: ['model', 'links'],
    match: ['model', 'links', 'references'],
    references: ['model', 'links', 'check', 'hooks', 'flush', 'database-error-to-issue'],
    removals: ['model', 'links'],
    trees: ['model'],
    check: ['model', 'links', 'trees', 'database-error-to-issue'],
    hooks: ['model'],
    toggle: [
      'model',
      'links',
      'lock',
      'removals',
      'references',
      'phases',
      'transaction',
      'hooks',
      'database-error-to-issue',
    ],
    flush: ['model', 'links', 'trees', 'check/permissions', 'database-error-to-issue'],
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
        path: `${SOURCE}/(values|orm|decorators|plan|input|load|render|list|write|operation)/`,
      },
      to: { path: 'node_modules/@nestjs/|/internals/nest', dependencyTypesNot: ['type-only'] },
    },
    {
      name: 'input-and-render-run-no-statements',
      severity: 'error',
      from: { path: `${SOURCE}/(input|render)/` },
      to: { path: `${SOURCE}/orm/`, dependencyTypesNot: ['type-only'] },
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
