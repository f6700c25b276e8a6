import { Readable } from 'node:stream';
import {
  BadRequestException,
  Body,
  ConflictException,
  Controller,
  Delete,
  Get,
  HttpCode,
  NotFoundException,
  Param,
  ParseUUIDPipe,
  Patch,
  Post,
  Query,
  Req,
  StreamableFile,
} from '@nestjs/common';
import { and, eq, inArray, isNull, sql } from 'drizzle-orm';
import { z } from 'zod';
import { db, READS, shown, visible } from './reads.js';
import { article, buyer, flag, item, sale, saleFlag } from './tables.js';

type Transaction = Parameters<Parameters<typeof db.transaction>[0]>[0];
interface Request {
  user: { shopId: number };
}

const money = z.string().regex(/^\d{1,8}(\.\d\d?)?$/);
const NewItem = z.strictObject({
  id: z.uuid().optional(),
  place: z.int(),
  units: z.int().min(1),
  price: money,
  article: z.uuid(),
});
const Columns = z.strictObject({
  title: z.string().max(80),
  freight: money,
  soldAt: z.coerce.date(),
  due: z.iso.date(),
});
const NewSale = Columns.extend({
  buyer: z.uuid(),
  flags: z.array(z.string()),
  items: z.array(NewItem),
});
const Edit = Columns.extend({ items: z.array(NewItem) }).partial();
const Edits = z.array(z.strictObject({ id: z.uuid(), title: Columns.shape.title }));
const Hold = z.strictObject({ reason: z.string().max(80) });
const ListQuery = z.object({
  limit: z.coerce.number().int().min(1).max(200),
  status: z.string().optional(),
  search: z.string().optional(),
});

const softDelete = db
  .update(sale)
  .set({ deletedAt: sql`now()`, updatedAt: sql`now()` })
  .where(and(visible, eq(sale.id, sql.placeholder('id'))))
  .prepare('soft_delete');

function parse<Value>(schema: z.ZodType<Value>, input: unknown): Value {
  const result = schema.safeParse(input);
  if (!result.success) throw new BadRequestException(result.error.issues);
  return result.data;
}

async function lock(tx: Transaction, shopId: number, ids: string[]): Promise<{ status: string }[]> {
  const where = and(eq(sale.shopId, shopId), isNull(sale.deletedAt), inArray(sale.id, ids));
  const rows = await tx
    .select({ status: sale.status })
    .from(sale)
    .where(where)
    .orderBy(sale.id)
    .for('update');
  if (rows.length < ids.length) throw new NotFoundException();
  return rows;
}

async function assertOwn(
  tx: Transaction,
  table: typeof buyer | typeof article,
  shopId: number,
  ids: string[],
): Promise<void> {
  const rows = await tx
    .select({ id: table.id })
    .from(table)
    .where(and(eq(table.shopId, shopId), inArray(table.id, ids)));
  if (rows.length < new Set(ids).size) throw new BadRequestException('no such row');
}

async function saveItems(
  tx: Transaction,
  shopId: number,
  saleId: string,
  items: z.infer<typeof NewItem>[],
): Promise<void> {
  await assertOwn(
    tx,
    article,
    shopId,
    items.map((one) => one.article),
  );
  const values = items.map(({ article: articleId, ...rest }) => ({
    ...rest,
    articleId,
    saleId,
    shopId,
  }));
  const set = Object.fromEntries(
    ['place', 'units', 'price', 'articleId'].map((name) => [name, sql.raw(`excluded."${name}"`)]),
  );
  await tx.insert(item).values(values).onConflictDoUpdate({ target: item.id, set });
}

/** The same routes, as an engineer would write them with Drizzle and Zod. */
@Controller('sales')
export class PeerController {
  @Get()
  async list(@Query() query: unknown, @Req() { user: { shopId } }: Request): Promise<object> {
    const { limit, status, search } = parse(ListQuery, query);
    const values = { shopId, limit, status, pattern: `%${search?.replace(/[\\%_]/g, '\\$&')}%` };
    const [page, total] = search
      ? [READS.searchedPage, READS.searchedCount]
      : [READS.page, READS.count];
    const [rows, [{ rows: count }]] = await Promise.all([
      page.execute(values),
      total.execute(values),
    ]);
    const next =
      count > limit
        ? `/sales?${new URLSearchParams({ ...(query as object), offset: `${limit}` }).toString()}`
        : null;
    return { count, next, previous: null, results: rows.map(shown) };
  }

  @Get('summary')
  async summary(@Req() { user }: Request): Promise<object> {
    const groups = await READS.totals.execute(user);
    return {
      freight: groups[0].freight,
      byStatus: groups.map(({ key, value }) => ({ key, value })),
    };
  }

  @Get('export.csv')
  export(@Req() { user }: Request): StreamableFile {
    const cell = (text: string): string => {
      const safe = text.replace(/^[=+@-]/, "'$&");
      return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
    };
    async function* lines(): AsyncGenerator<string> {
      yield '\uFEFFid,title,freight,soldAt,status,buyer.name\r\n';
      for (let last = { soldAt: new Date(1e14), id: '0'.repeat(32) }; ;) {
        const rows = await READS.batch.execute({ ...user, soldAt: last.soldAt, id: last.id });
        if (rows.length === 0) return;
        yield rows
          .map(
            (row) =>
              `${row.id},${cell(row.title)},${row.freight},${row.soldAt.toISOString()},${cell(row.status)},${cell(row.buyer)}\r\n`,
          )
          .join('');
        last = rows[rows.length - 1];
      }
    }
    return new StreamableFile(Readable.from(lines()), { type: 'text/csv' });
  }

  @Get(':id')
  async retrieve(
    @Param('id', ParseUUIDPipe) id: string,
    @Req() { user }: Request,
  ): Promise<object> {
    const [row] = await READS.one.execute({ ...user, id, limit: 1 });
    if (!row) throw new NotFoundException();
    return shown(row);
  }

  @Post()
  async create(@Body() body: unknown, @Req() request: Request): Promise<object> {
    const { shopId } = request.user;
    const { buyer: buyerId, flags, items, ...columns } = parse(NewSale, body);
    if (items.some(({ id }) => id)) throw new BadRequestException('no such item');
    const saleId = await db.transaction(async (tx) => {
      await assertOwn(tx, buyer, shopId, [buyerId]);
      const found = await tx
        .select({ flagId: flag.id })
        .from(flag)
        .where(and(eq(flag.shopId, shopId), inArray(flag.name, flags)));
      if (found.length < new Set(flags).size) throw new BadRequestException('no such flag');
      const [{ id }] = await tx
        .insert(sale)
        .values({ ...columns, buyerId, shopId })
        .returning({ id: sale.id });
      await tx.insert(saleFlag).values(found.map(({ flagId }) => ({ flagId, saleId: id })));
      await saveItems(tx, shopId, id, items);
      return id;
    });
    return this.retrieve(saleId, request);
  }

  @Patch(':id')
  async update(
    @Param('id', ParseUUIDPipe) id: string,
    @Body() body: unknown,
    @Req() request: Request,
  ): Promise<object> {
    const { shopId } = request.user;
    const { items, ...columns } = parse(Edit, body);
    await db.transaction(async (tx) => {
      await lock(tx, shopId, [id]);
      await tx
        .update(sale)
        .set({ ...columns, updatedAt: sql`now()` })
        .where(eq(sale.id, id));
      if (!items) return;
      const stored = (await tx.select({ id: item.id }).from(item).where(eq(item.saleId, id))).map(
        (one) => one.id,
      );
      if (items.some((one) => one.id && !stored.includes(one.id)))
        throw new BadRequestException('no such item');
      const dropped = stored.filter((key) => !items.some((one) => one.id === key));
      if (dropped.length > 0) await tx.delete(item).where(inArray(item.id, dropped));
      await saveItems(tx, shopId, id, items);
    });
    return this.retrieve(id, request);
  }

  @Patch()
  async updateMany(@Body() body: unknown, @Req() { user }: Request): Promise<unknown[]> {
    const edits = parse(Edits, body);
    const ids = edits.map(({ id }) => id);
    await db.transaction(async (tx) => {
      await lock(tx, user.shopId, ids);
      await tx.execute(sql`UPDATE sale SET title = v.title, "updatedAt" = now()
        FROM json_to_recordset(${JSON.stringify(edits)}) AS v(id uuid, title text) WHERE sale.id = v.id`);
    });
    const rows = new Map(
      (await READS.some.execute({ ...user, ids, limit: ids.length })).map((row) => [
        row.id,
        shown(row),
      ]),
    );
    return ids.map((id) => rows.get(id));
  }

  @Post(':id/hold')
  @HttpCode(200)
  async hold(
    @Param('id', ParseUUIDPipe) id: string,
    @Body() body: unknown,
    @Req() request: Request,
  ): Promise<object> {
    const { reason } = parse(Hold, body);
    await db.transaction(async (tx) => {
      const [{ status }] = await lock(tx, request.user.shopId, [id]);
      if (status === 'void') throw new ConflictException();
      await tx
        .update(sale)
        .set({ status: 'held', reason, updatedAt: sql`now()` })
        .where(eq(sale.id, id));
    });
    return this.retrieve(id, request);
  }

  @Delete(':id')
  @HttpCode(204)
  async destroy(@Param('id', ParseUUIDPipe) id: string, @Req() { user }: Request): Promise<void> {
    if ((await softDelete.execute({ ...user, id })).rowCount === 0) throw new NotFoundException();
  }
}
