export default {
  roots: ['<rootDir>/libs', '<rootDir>/test'],
  testRegex: '\\.spec\\.ts$',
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
