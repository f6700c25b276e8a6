import { once } from 'node:events';
import { get as httpGet, type IncomingMessage } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { Controller, Get, Header, Param, StreamableFile } from '@nestjs/common';
import {
  Computed,
  Field,
  ResourceController,
  Rows,
  Serializer,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { ADAPTERS, range, useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { resource } from '../../support/recipes.js';
import { errorsDuring } from '../../support/warnings.js';
import { Invoice, InvoiceDto, INVOICING, seedInvoices } from './invoices.js';

@Serializer(() => Invoice, { scope: everyRow })
class LargeDto {
  @Field() id;
  @Computed(() => 'x'.repeat(20_000)) padding;
}

@Serializer(() => Invoice, { scope: everyRow })
class FailingDto {
  @Computed(({ id }) => {
    if (id === 700) throw new Error('halfway');
    return id;
  })
  id;
}

@Controller('own')
@UseSerializer(InvoiceDto)
class Own {
  @Get('first') async first(@Rows({ ordering: ['total'] }) rows) {
    for await (const row of rows.stream({ status: 'draft' }))
      return new StreamableFile(Buffer.from(JSON.stringify(row)));
  }
  @Get('all/:how') async all(@Rows() rows, @Param('how') how: string) {
    const all: object[] = [];
    for await (const row of rows.stream()) all.push(how === 'copies' ? { ...row } : row);
    return how === 'page' ? (await rows.page()).results : all;
  }
}

@Controller('labelled')
class Labelled extends ResourceController(InvoiceDto, { export: true }) {
  @Header('Content-Type', 'application/vnd.api+json')
  @Header('Cache-Control', 'no-store')
  override list(rows) {
    return rows.page();
  }
  @Header('X-Own', 'yes') override export(rows) {
    return rows.stream();
  }
}

describe.each(ADAPTERS)('on %s, an export', (adapter) => {
  const app = useApp({
    adapter,
    entities: INVOICING,
    options: { limits: { responseObjects: 600 } },
    controllers: [
      resource('invoices', InvoiceDto, {
        export: true,
        filters: ['status'],
        ordering: ['total', 'due'],
      }),
      resource('large', LargeDto, { export: true }),
      resource('failing', FailingDto, { export: true }),
      Own,
      Labelled,
    ],
  });
  const linesOf = ({ bytes }) =>
    String(bytes)
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));

  it("has the list's rows, as NDJSON", async () => {
    await seedInvoices(app);
    const response = await app.send('GET /invoices/export.ndjson?ordering=total');
    expect(linesOf(response)).toEqual(
      (await app.send('GET /invoices?ordering=total')).body.results,
    );
    expect(response.headers).toMatchObject({
      'content-type': 'application/x-ndjson',
      'content-disposition': 'attachment; filename="invoice.ndjson"',
    });
    for (const query of ['margin=1', 'fields=margin', 'ordering=margin'])
      expect((await app.send(`GET /invoices/export.csv?${query}`)).status).toBe(400);
  });

  it('has dotted columns for an object, JSON for a list, and none for a hidden field, as CSV', async () => {
    await seedInvoices(app);
    const { headers, body } = await app.send('GET /invoices/export.csv?ordering=total');
    expect(headers['content-type']).toBe('text/csv; charset=utf-8');
    expect(body.split('\r\n')).toEqual([
      '\uFEFFid,slug,status,total,due,paid,fee,customer.id,customer.name,lines,pieces',
      '3,c,draft,0.20,,false,0,,,[],0',
      '2,b,draft,20.20,2027-01-01,false,2,1,ann,[],0',
      '1,a,sent,100.10,2027-01-02,true,1.5,1,ann,"[{""text"":""ink"",""quantity"":2},{""text"":""ink"",""quantity"":3}]",5',
      '',
    ]);
    expect(
      (await app.send('GET /invoices/export.csv?status=none&fields=id,customer.name')).body,
    ).toBe('\uFEFFid,customer.name\r\n');
  });

  it("makes no formula of a user's text, and keeps a negative number", async () => {
    const texts = ['=1+1', '+1', '-1+1', '@SUM(A1)', '\t=1', ' =1', 'a;b', 'é "x",\ny', '-1.5'];
    await app.seed(Invoice, ...texts.map((status) => ({ status, total: '-2.50' })));
    const cells = [
      "'=1+1",
      "'+1",
      "'-1+1",
      "'@SUM(A1)",
      `"'\t=1"`,
      "' =1",
      '"a;b"',
      '"é ""x"",\ny"',
      '-1.5',
    ];
    expect((await app.send('GET /invoices/export.csv?fields=status,total')).body).toBe(
      `\uFEFFstatus,total\r\n${cells.map((cell) => `${cell},-2.50\r\n`).join('')}`,
    );
  });

  it('gives each row once across batches, with ties and nulls, although a batch is past the limit on objects', async () => {
    await seedInvoices(app);
    await app.fill(Invoice, 1100, (n) => ({
      due: n % 3 ? `2027-02-0${n % 3}` : null,
      customer: { id: 1 },
    }));
    const rows = linesOf(
      await app.send('GET /invoices/export.ndjson?ordering=-due&fields=id,due,customer'),
    );
    const expected = (await app.db.findBy(Invoice, { orgId: 1 })).sort(
      (a, b) => (b.due ?? '').localeCompare(a.due ?? '') || a.id - b.id,
    );
    expect(rows.map(({ id }) => id)).toEqual(expected.map(({ id }) => id));
  });

  it("keeps to the client's pace, holds no connection meanwhile, and stops when the client leaves", async () => {
    await app.fill(Invoice, 10_000, () => ({}));
    let statements = 0;
    app.onStatement = () => statements++;
    const settled = async () => {
      for (let before = -1; before !== statements; await setTimeout(300)) before = statements;
      return statements;
    };
    const request = httpGet(`${app.origin}/large/export.ndjson`, { agent: false });
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    response.on('error', () => undefined);
    expect(await settled()).toBeLessThan(10);
    // On SQLite's one connection, a write would wait for an export that held it.
    expect((await app.send('POST /invoices', {})).status).toBe(201);
    request.destroy();
    const atLeaving = statements;
    expect(await settled()).toBeLessThan(atLeaving + 4);
  });

  it('breaks the connection if it fails halfway', async () => {
    await app.fill(Invoice, 800, () => ({}));
    await expect(app.send('GET /failing/export.csv')).rejects.toThrow(/aborted|hang up|ECONNRESET/);
    expect((await app.send('GET /invoices?limit=2')).body.results.map(({ id }) => id)).toEqual(
      range(2),
    );
  });

  it('gives a hand-written handler the rows as they are shown', async () => {
    await seedInvoices(app);
    const { bytes } = await app.send('GET /own/first?ordering=total&fields=slug,customer');
    expect(JSON.parse(String(bytes))).toEqual({ slug: 'c', customer: null });
  });

  it('refuses to show the rows of a stream a second time', async () => {
    await seedInvoices(app);
    const statuses: number[] = [];
    const messages = await errorsDuring(async () => {
      for (const how of ['rows', 'copies', 'page'])
        statuses.push((await app.send(`GET /own/all/${how}`)).status);
    });
    expect(statuses).toEqual([500, 500, 200]);
    expect(messages[0]).toContain('which are shown already. Return `rows.page()`');
  });

  it("has the list's headers, but for those that describe a body", async () => {
    expect((await app.send('GET /labelled/export.csv')).headers).toMatchObject({
      'content-type': 'text/csv; charset=utf-8',
      'cache-control': 'no-store',
      'x-own': 'yes',
    });
  });
});
