import assert from 'node:assert/strict';
import { Controller } from '@nestjs/common';
import { Column, DataSource, Entity, Index, PrimaryGeneratedColumn } from 'typeorm';
import { Field, ResourceController, Serializer } from '../../dist/cjs/index.js';
import { startApp } from './app.js';
import { analyze, createDatabase, series, type Engine } from './data.js';
import { heapAfterCollection, log, megabytes } from './measure.js';
import { report } from './report.js';

@Entity('sales')
class Sale {
  @PrimaryGeneratedColumn() id!: number;
  @Column() @Index() day!: number;
  @Column({ length: 40 }) note!: string;
}

@Serializer(() => Sale)
class SaleDto {
  @Field() id!: number;
  @Field() day!: number;
  @Field() note!: string;
}

@Controller('sales')
class Sales extends ResourceController(SaleDto, { ordering: ['day'], export: true }) {}

const NEWLINE = 10;

/** Downloads an export. The live heap is taken at each tenth, and that time is not counted. */
async function download(url: string, rows: number): Promise<{ seconds: number; heap: number }> {
  const base = heapAfterCollection();
  let [lines, nextSample, heap, start] = [0, 0, 0, performance.now()];
  for await (const chunk of (await fetch(url)).body as AsyncIterable<Uint8Array>) {
    for (const byte of chunk) if (byte === NEWLINE) lines++;
    if (lines < nextSample) continue;
    nextSample += rows / 10;
    const pause = performance.now();
    log.statements.length = 0;
    heap = Math.max(heap, heapAfterCollection() - base);
    start += performance.now() - pause;
  }
  assert.equal(lines, rows + 1);
  return { seconds: (performance.now() - start) / 1000, heap };
}

/** The time and the heap of a CSV export, for tables of growing sizes. */
export async function measureExport(engine: Engine, sizes: number[]): Promise<void> {
  const database = await createDatabase(engine, [Sale]);
  const app = await startApp(database.options, [Sales]);
  try {
    const db = app.get(DataSource);
    const url = `${await app.getUrl()}/sales/export.csv?ordering=day`;
    let stored = 0;
    for (const rows of sizes) {
      const numbers = `${series(db, stored + 1, rows)} s`;
      await db.query(`INSERT INTO sales (day, note) SELECT n % 50000, 'a board' FROM ${numbers}`);
      await analyze(db);
      if (stored === 0) await download(url, rows);
      stored = rows;
      const { seconds, heap } = await download(url, rows);
      const cell = `${seconds.toFixed(2)} s, ${megabytes(heap)} MB`;
      report('export', [rows.toLocaleString('en')], engine, cell);
    }
  } finally {
    await app.close();
    await database.drop();
  }
}
