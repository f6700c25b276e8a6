import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { AppModule } from './app.module.js';
import { SAMPLE_LOGINS, SAMPLE_PASSWORD } from './database/sample-data.js';
import { setUpDocs } from './docs.js';
import { JSON_LIMIT, settingsFrom } from './settings.js';

async function main(): Promise<void> {
  const settings = settingsFrom(process.env);
  const app = await NestFactory.create<NestExpressApplication>(AppModule.with(settings), {
    logger: ['error', 'warn'],
  });
  app.useBodyParser('json', { limit: JSON_LIMIT });
  setUpDocs(app);
  app.enableShutdownHooks();
  await app.listen(settings.port, settings.host);

  const url = await app.getUrl();
  console.log(`Listening on ${url}, with Swagger UI at ${url}/docs`);
  if (settings.sampleData) {
    console.log(`Sample logins: ${SAMPLE_LOGINS.join(', ')} (password ${SAMPLE_PASSWORD})`);
  }
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
