import { relations } from 'drizzle-orm';
import { date, integer, numeric, pgTable, timestamp, uuid, varchar } from 'drizzle-orm/pg-core';

const ofShop = { id: uuid().primaryKey().defaultRandom(), shopId: integer().notNull() };
const instant = { withTimezone: true } as const;

export const buyer = pgTable('buyer', { ...ofShop, name: varchar().notNull() });
export const article = pgTable('article', { ...ofShop, name: varchar().notNull() });
export const flag = pgTable('flag', { ...ofShop, name: varchar().notNull() });
export const saleFlag = pgTable('sale_flag', {
  saleId: uuid().notNull(),
  flagId: uuid().notNull(),
});

export const sale = pgTable('sale', {
  ...ofShop,
  title: varchar().notNull(),
  status: varchar().notNull().default('open'),
  reason: varchar().notNull().default(''),
  freight: numeric().notNull(),
  soldAt: timestamp(instant).notNull(),
  due: date().notNull(),
  updatedAt: timestamp(instant).notNull().defaultNow(),
  deletedAt: timestamp(instant),
  buyerId: uuid().notNull(),
});

export const item = pgTable('item', {
  ...ofShop,
  place: integer().notNull(),
  units: integer().notNull(),
  price: numeric().notNull(),
  saleId: uuid().notNull(),
  articleId: uuid().notNull(),
});

export const saleRelations = relations(sale, ({ one, many }) => ({
  buyer: one(buyer, { fields: [sale.buyerId], references: [buyer.id] }),
  flags: many(saleFlag),
  items: many(item),
}));

export const saleFlagRelations = relations(saleFlag, ({ one }) => ({
  sale: one(sale, { fields: [saleFlag.saleId], references: [sale.id] }),
  flag: one(flag, { fields: [saleFlag.flagId], references: [flag.id] }),
}));

export const itemRelations = relations(item, ({ one }) => ({
  sale: one(sale, { fields: [item.saleId], references: [sale.id] }),
  article: one(article, { fields: [item.articleId], references: [article.id] }),
}));
