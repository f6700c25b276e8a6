// One contender in a process of its own. The variables that start with BENCH_ say which, and on what.
import 'reflect-metadata';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { RelationalSerializerModule } from '../../dist/cjs/index.js';
import { ENTITIES } from './entities.js';
import { SHOP } from './keys.js';
import { OURS } from './ours.js';
import { seed } from './seed.js';

/** What a server has used since it was last asked, in milliseconds. */
export interface Usage {
  cpu: number;
  longestStall: number;
}

async function main({
  BENCH_OPTIONS,
  BENCH_SALES,
  BENCH_PEER,
  BENCH_HOOKS,
}: NodeJS.ProcessEnv): Promise<void> {
  const options = { ...(JSON.parse(BENCH_OPTIONS!) as DataSourceOptions), entities: ENTITIES };
  const filling = await new DataSource({ ...options, synchronize: true }).initialize();
  await seed(filling, Number(BENCH_SALES));
  await filling.destroy();

  @Module(
    BENCH_PEER
      ? { controllers: [(await import('./peer/controller.js')).PeerController] }
      : {
          imports: [
            TypeOrmModule.forRoot(options),
            RelationalSerializerModule.forRoot(BENCH_HOOKS ? { onChange: () => undefined } : {}),
          ],
          controllers: OURS,
        },
  )
  class BenchModule {}

  const app = await NestFactory.create<NestExpressApplication>(BenchModule, { logger: ['error'] });
  app.useBodyParser('json', { limit: '4mb' });
  app.useGlobalGuards({
    canActivate: (context) =>
      Boolean(
        Object.assign(context.switchToHttp().getRequest<object>(), { user: { shopId: SHOP } }),
      ),
  });
  app.useGlobalInterceptors({ intercept: (_, next) => next.handle() });
  await app.listen(0, '127.0.0.1');

  const delay = monitorEventLoopDelay();
  delay.enable();
  let before = process.cpuUsage();
  process.on('message', () => {
    const { user, system } = process.cpuUsage(before);
    process.send!({ cpu: (user + system) / 1000, longestStall: delay.max / 1e6 } satisfies Usage);
    before = process.cpuUsage();
    delay.reset();
  });
  process.on('disconnect', () => process.exit());
  process.send!(await app.getUrl());
}

void main(process.env);
