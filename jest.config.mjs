/** Suites that start processes of their own. They are slow, so `npm run test:processes` runs them. */
const PROCESSES = [
  '/test/limits/',
  '/test/tracing/',
  '/test/replicas/',
  '/test/poolers/',
  '/test/demo/processes',
];

export default {
  roots: ['<rootDir>/libs', '<rootDir>/test'],
  testRegex: (process.env.TEST_PROCESSES ? PROCESSES : ['']).map(
    (path) => `${path}.*\\.spec\\.ts$`,
  ),
  testPathIgnorePatterns: process.env.TEST_PROCESSES ? [] : PROCESSES,
  testEnvironment: '<rootDir>/test/support/jest-environment.mjs',
  testTimeout: 120_000,
  maxWorkers: 2,
  // TypeORM's and Nest's global registries keep each finished file's modules alive.
  workerIdleMemoryLimit: '1GB',
  transform: { '\\.ts$': ['ts-jest', { diagnostics: { ignoreCodes: [151002] } }] },
  moduleNameMapper: {
    '^nestjs-relational-serializer(/openapi)?$': '<rootDir>/libs/relational-serializer/src$1',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};
