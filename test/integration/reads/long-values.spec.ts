import { GCProfiler } from 'node:v8';
import { Field, Nested, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../../support/database.js';

@Entity()
class Page {
  @PrimaryColumn() id: number;
  @Column(IS_MYSQL ? 'longtext' : 'text') text: string;
  @ManyToOne(() => Page, (page) => page.pages) parent;
  @OneToMany(() => Page, (page) => page.parent) pages;
}

@Serializer(() => Page)
class PageDto {
  @Field() text;
  @Nested(() => PageDto, { depth: 1 }) pages;
}

const app = useApp({ entities: [Page] });

async function seedPages(count: number, text: string) {
  await app.seed(Page, { id: 0, text: '' });
  for (const id of range(count)) await app.fill(Page, 1, () => ({ id, text, parent: { id: 0 } }));
}

/** The bytes that some work puts on the heap, whether or not they are collected meanwhile. */
async function allocatedBy(work: () => Promise<unknown>) {
  const profiler = new GCProfiler();
  const before = process.memoryUsage().heapUsed;
  profiler.start();
  await work();
  const kept = process.memoryUsage().heapUsed - before;
  return profiler
    .stop()
    .statistics.reduce(
      (sum, { beforeGC, afterGC }) =>
        sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
      kept,
    );
}

it('takes no more heap for text full of quotes than its length calls for', async () => {
  const text = '{"k":"v"},\\é'.repeat(80_000);
  await seedPages(5, text);
  let json;
  const read = async () => (json = await app.serializer.render(PageDto, { id: 0 }));
  expect(await app.statements(read)).toHaveLength(1);
  expect(await allocatedBy(read)).toBeLessThan(20e6);
  expect(json.pages.map((page) => page.text === text)).toEqual(Array(5).fill(true));
});

if (IS_POSTGRES)
  it('reads rows that are too long to be sent as one text', async () => {
    const text = '"'.repeat(12_000_000);
    await seedPages(3, text);
    const read = async (manager?) => {
      const { pages }: any = await app.serializer.render(PageDto, { id: 0 }, { manager });
      expect(pages.map((page) => page.text === text)).toEqual([true, true, true]);
    };
    expect(await app.statements(read)).toHaveLength(1);
    await app.db.transaction(read);
  });
