import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource, type Logger } from 'typeorm';
import { RelationalSerializerModule, SerializerService } from '../../dist/cjs/index.js';
import { createDatabase, fill, type Engine } from './data.js';
import { measureGrowth } from './growth.js';
import { CONTROLLERS, measureHttp } from './http.js';
import { log, measure, megabytes, printTable } from './measure.js';
import { mikroOrm } from './peers.js';
import { rowWorks, sizedWorks } from './works.js';

const { values: flags } = parseArgs({
  options: {
    db: { type: 'string', default: 'sqlite,postgres' },
    /** Names of works, `http` or `growth`, separated by commas. */
    only: { type: 'string' },
    seconds: { type: 'string', default: '6' },
    /** Only checks that the contenders agree. */
    tiny: { type: 'boolean', default: false },
  },
});
const size = flags.tiny ? 40 : 1000;
const seconds = flags.tiny ? 0 : Number(flags.seconds);
const wanted = (name: string): boolean => flags.only?.split(',').includes(name) ?? true;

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

async function benchmark(engine: Engine): Promise<void> {
  const database = await createDatabase(engine);
  @Module({
    imports: [
      TypeOrmModule.forRoot({ ...database.options, logger }),
      RelationalSerializerModule.forRoot(),
    ],
    controllers: CONTROLLERS,
  })
  class BenchModule {}
  const app = await NestFactory.create(BenchModule, { logger: ['error'] });
  const mikro = await mikroOrm(database, () => log.statements.push(['']));
  try {
    await app.listen(0, '127.0.0.1');
    const stage = {
      db: app.get(DataSource),
      serializer: app.get(SerializerService),
      mikroPage: mikro.page,
    };
    await fill(stage.db, size);
    console.log(`## ${engine}\n`);

    const rows: (string | number)[][] = [];
    for (const [name, work] of Object.entries({
      ...(await sizedWorks(stage, size)),
      ...rowWorks(stage),
    })) {
      const figures = wanted(name) ? await measure(work, seconds) : [];
      figures.forEach(({ name: contender, milliseconds, statements, peakBytes }, index) => {
        const ratio = (milliseconds / figures[0].milliseconds).toFixed(2);
        rows.push([
          index === 0 ? work.title : '',
          contender,
          milliseconds.toFixed(2),
          ratio,
          statements,
          megabytes(peakBytes),
        ]);
      });
    }
    if (!flags.tiny && rows.length > 0)
      printTable(['Work', 'Contender', 'Median ms', 'Ratio', 'Statements', 'Peak MB'], rows);
    if (wanted('http')) await measureHttp(await app.getUrl(), size / 10, seconds);
    if (flags.tiny) console.log(`All ${rows.length} runs agree with their floors.\n`);
    else if (wanted('growth')) await measureGrowth(stage, seconds);
  } finally {
    await mikro.close();
    await app.close();
    await database.drop();
  }
}

async function main(): Promise<void> {
  console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}\n`);
  for (const engine of flags.db.split(',')) await benchmark(engine as Engine);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
