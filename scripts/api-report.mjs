// Compares the built public API with the committed report, or with --update rewrites the report.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const ENTRIES = { main: 'dist/cjs/index.d.ts', openapi: 'dist/cjs/openapi/index.d.ts' };
const scratch = mkdtempSync(join(tmpdir(), 'serializer-api-'));
const quiet = { default: { logLevel: 'none' } };

for (const [name, entry] of Object.entries(ENTRIES)) {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [entry],
          compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true },
        },
      },
      // Types that exports mention are part of the promise, exported or not.
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: 'api',
        reportTempFolder: scratch,
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: process.argv.includes('--update'),
    printApiReportDiff: true,
  });
  if (!succeeded) {
    console.error('The public API has changed. If that is deliberate, run `npm run api:update`.');
    process.exitCode = 1;
  }
}
rmSync(scratch, { recursive: true });
