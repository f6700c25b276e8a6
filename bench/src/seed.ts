import type { DataSource } from 'typeorm';
import { COUNTS, keyOf, range, SHOP } from './keys.js';

/** Fills an empty database with some sales of the user's shop, and with those of another. */
export async function seed(dataSource: DataSource, sales: number): Promise<void> {
  const insert = async (
    table: string,
    count: number,
    rowAt: (n: number) => object,
  ): Promise<void> => {
    for (let start = 0; start < count; start += 1000) {
      const rows = range(Math.min(1000, count - start)).map((n) => rowAt(start + n));
      await dataSource
        .createQueryBuilder()
        .insert()
        .into(table)
        .values(rows)
        .updateEntity(false)
        .execute();
    }
  };
  const all = sales * 1.2;
  const own = (table: string, n: number, sale = 0): object => ({
    id: keyOf(table, n),
    shopId: sale < sales ? SHOP : SHOP + 1,
  });
  const one = (table: keyof typeof COUNTS, n: number): { id: string } => ({
    id: keyOf(table, n % COUNTS[table]),
  });
  await insert('buyer', COUNTS.buyer, (n) => ({
    ...own('buyer', n),
    name: `Buyer ${n}`,
    email: `buyer${n}@example.com`,
  }));
  await insert('article', COUNTS.article, (n) => ({ ...own('article', n), name: `Article ${n}` }));
  await insert('flag', COUNTS.flag, (n) => ({ ...own('flag', n), name: `flag-${n}` }));
  await insert('sale', all, (n) => ({
    ...own('sale', n, n),
    title: `Sale ${n} of ${['rope', 'sails', 'paint'][n % 3]}`,
    status: ['open', 'open', 'paid', 'held'][n % 4],
    freight: `${n % 90}.50`,
    soldAt: new Date(Date.UTC(2026, 0, 1) + n * 3_000_000),
    due: `2027-0${1 + (n % 9)}-15`,
    buyer: one('buyer', n),
  }));
  await insert('item', all * COUNTS.item, (n) => {
    const sale = Math.floor(n / COUNTS.item);
    return {
      ...own('item', n, sale),
      place: n % COUNTS.item,
      units: 1 + (n % 7),
      price: `${n % 50}.25`,
      sale: { id: keyOf('sale', sale) },
      article: one('article', n),
    };
  });
  await insert('sale_flag', all * 2, (n) => ({
    saleId: keyOf('sale', n >> 1),
    flagId: one('flag', n).id,
  }));
  await insert('remark', all, (n) => ({ text: `Remark ${n}`, sale: { id: keyOf('sale', n) } }));
  const isMysql = dataSource.options.type === 'mariadb';
  await dataSource.query(isMysql ? 'ANALYZE TABLE sale, item, sale_flag, remark' : 'ANALYZE');
}
