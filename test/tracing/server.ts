import { exporter } from './register.js';
import { Controller, Get, Module, Scope, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  Field,
  RelationalSerializerModule,
  ResourceController,
  Serializer,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { DataSource } from 'typeorm';
import { Reader, SHOP } from '../support/shop.js';

@Serializer(() => Reader, { scope: () => ({ active: true }) })
class ReaderDto {
  @Field() name;
}

@Controller('readers')
@UseGuards({ canActivate: (context) => context.switchToHttp().getRequest().body?.name !== 'root' })
class ReadersController extends ResourceController(ReaderDto) {}

@Controller('own')
class OwnController {
  constructor(readonly dataSource: DataSource) {
    this.bound = this.bound.bind(this);
  }

  @Get('plain') @UseSerializer(ReaderDto) plain() {
    return this.dataSource.manager.find(Reader, { order: { id: 'ASC' } });
  }
  @Get('bound') @UseSerializer(ReaderDto) bound() {
    return this.plain();
  }
  @Get('parents') parents() {
    const spans = exporter.getFinishedSpans();
    const names = new Map(spans.map((span) => [span.spanContext().spanId, span.name]));
    return spans.map(({ name, parentSpanContext }) => [
      name,
      names.get(parentSpanContext?.spanId ?? ''),
    ]);
  }
  @Get('spans') spans() {
    return exporter.getFinishedSpans().map(({ name }) => name);
  }
}

@Controller({ path: 'scoped', scope: Scope.REQUEST })
class ScopedController extends OwnController {}

const [adapter, database] = process.argv.slice(2);

@Module({
  imports: [
    TypeOrmModule.forRoot({ ...JSON.parse(database), entities: SHOP, synchronize: true }),
    RelationalSerializerModule.forRoot(),
  ],
  controllers: [ReadersController, OwnController, ScopedController],
})
class AppModule {}

async function main() {
  const options = { logger: ['error' as const] };
  const app = await (adapter === 'fastify'
    ? NestFactory.create(AppModule, new FastifyAdapter(), options)
    : NestFactory.create(AppModule, options));
  await app.get(DataSource).manager.insert(Reader, [
    { name: 'on', active: true },
    { name: 'off', active: false },
  ]);
  await app.listen(0, '127.0.0.1');
  process.on('disconnect', () => process.exit());
  process.send!(await app.getUrl());
}

void main();
