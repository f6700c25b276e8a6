import { Module, type INestApplication, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import type { DataSourceOptions, Logger } from 'typeorm';
import {
  RelationalSerializerModule,
  type RelationalSerializerOptions,
} from '../../dist/cjs/index.js';
import { log } from './measure.js';

const ignore = (): void => undefined;
const logger: Logger = {
  logQuery(text, values) {
    // Nothing empties the log under HTTP load.
    if (log.statements.length < 2000) log.statements.push([text, values]);
  },
  logQueryError: ignore,
  logQuerySlow: ignore,
  logSchemaBuild: ignore,
  logMigration: ignore,
  log: ignore,
};

/** A Nest app on a free loopback port, whose statements go to `log`. */
export async function startApp(
  options: DataSourceOptions,
  controllers: Type[] = [],
  serializerOptions?: RelationalSerializerOptions,
): Promise<INestApplication> {
  @Module({
    imports: [
      TypeOrmModule.forRoot({ ...options, logger }),
      RelationalSerializerModule.forRoot(serializerOptions),
    ],
    controllers,
  })
  class BenchModule {}
  const app = await NestFactory.create(BenchModule, { logger: ['error'] });
  await app.listen(0, '127.0.0.1');
  return app;
}
