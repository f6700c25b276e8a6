import { and, asc, count, desc, eq, ilike, isNull, type SQL, sql, sum } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import * as schema from './tables.js';

const { item, sale, saleFlag } = schema;
const { placeholder } = sql;

export const db = drizzle(process.env.BENCH_URL!, { schema });

/** The live sales of the shop that a statement is given. */
export const visible = and(eq(sale.shopId, placeholder('shopId')), isNull(sale.deletedAt));
const searched = and(
  visible,
  eq(sale.status, placeholder('status')),
  ilike(sale.title, placeholder('pattern')),
);

function salesWhere(where: SQL | undefined, name: string) {
  return db.query.sale
    .findMany({
      columns: {
        id: true,
        title: true,
        freight: true,
        soldAt: true,
        due: true,
        status: true,
        reason: true,
      },
      with: {
        buyer: { columns: { id: true, name: true } },
        flags: {
          columns: {},
          with: { flag: { columns: { name: true } } },
          orderBy: asc(saleFlag.flagId),
        },
        items: {
          columns: { id: true, place: true, units: true },
          // In JSON a decimal would lose its last zeros.
          extras: (own) => ({ price: sql<string>`${own.price}::text`.as('price') }),
          with: { article: { columns: { id: true, name: true } } },
          orderBy: asc(item.place),
        },
      },
      where,
      orderBy: [desc(sale.soldAt), asc(sale.id)],
      limit: placeholder('limit'),
    })
    .prepare(name);
}

const countWhere = (where: SQL | undefined, name: string) =>
  db.select({ rows: count() }).from(sale).where(where).prepare(name);

/** Every read, prepared once. */
export const READS = {
  one: salesWhere(and(visible, eq(sale.id, placeholder('id'))), 'one'),
  some: salesWhere(and(visible, sql`${sale.id} = ANY(${placeholder('ids')})`), 'some'),
  page: salesWhere(visible, 'page'),
  count: countWhere(visible, 'count'),
  searchedPage: salesWhere(searched, 'searched_page'),
  searchedCount: countWhere(searched, 'searched_count'),
  totals: db
    .select({
      key: sale.status,
      value: count(),
      freight: sql<string>`SUM(${sum(sale.freight)}) OVER ()`,
    })
    .from(sale)
    .where(visible)
    .groupBy(sale.status)
    .orderBy(sale.status)
    .prepare('totals'),
  batch: db
    .select({
      id: sale.id,
      title: sale.title,
      freight: sale.freight,
      soldAt: sale.soldAt,
      status: sale.status,
      buyer: schema.buyer.name,
    })
    .from(sale)
    .innerJoin(schema.buyer, eq(schema.buyer.id, sale.buyerId))
    .where(
      and(
        visible,
        sql`(${sale.soldAt}, ${sale.id}) < (${placeholder('soldAt')}, ${placeholder('id')})`,
      ),
    )
    .orderBy(desc(sale.soldAt), desc(sale.id))
    .limit(1000)
    .prepare('batch'),
};

/** A sale as clients get it. */
export function shown(row: Awaited<ReturnType<typeof READS.one.execute>>[number]): {
  id: string;
  flags: string[];
} {
  return { ...row, flags: row.flags.map(({ flag }) => flag.name) };
}
