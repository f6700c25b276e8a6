import { Controller, Get, SetMetadata, UseGuards } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Field,
  ResourceController,
  Rows,
  Serializer,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { ADAPTERS, TestApp, useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { responseChecker } from '../../support/openapi.js';
import { resource } from '../../support/recipes.js';
import { GuardedDto, Invoice, InvoiceDto, INVOICING, seedInvoices } from './invoices.js';

const count = { rows: { fn: 'count' } } as const;

const hasRole = {
  canActivate: (context) =>
    Reflect.getMetadata('role', context.getHandler()) ===
    context.switchToHttp().getRequest().headers.role,
};

@Controller('drafts')
class Drafts extends ResourceController(InvoiceDto, { summary: count, export: true }) {
  override retrieve(rows) {
    return rows.one();
  }
  @UseGuards(hasRole) @SetMetadata('role', 'clerk') override list(
    @Rows({ filters: ['slug'] }) rows,
  ) {
    return rows.page({ status: 'draft' });
  }
  @UseGuards({ canActivate: () => true }) override summary(rows) {
    return rows.summary({ status: 'draft' });
  }
  override export(rows) {
    return rows.stream({ status: 'draft' });
  }
}

@Controller('own')
@UseSerializer(InvoiceDto)
class Own {
  @Get('totals') totals(@Rows({ filters: ['status'], summary: count }) rows) {
    return rows.summary();
  }
  @Get() @UseSerializer(InvoiceDto, { key: 'page' }) async both(@Rows({ summary: count }) rows) {
    return { page: await rows.page(), totals: await rows.summary() };
  }
}

@Serializer(() => Invoice, {
  scope: everyRow,
  beforeSave: (invoice) => (invoice.slug ??= invoice.status),
})
class SluggedDto {
  @Field() slug;
  @Field() status;
}

describe.each(ADAPTERS)('on %s, a summary', (adapter) => {
  const app = useApp({
    adapter,
    entities: INVOICING,
    options: { limits: { responseObjects: 30 } },
    controllers: [
      resource('invoices', InvoiceDto, {
        filters: ['status', 'customer', 'lines.text'],
        search: ['slug'],
        allow: ({ action, user }: any) => action === 'list' && !user?.isBanned,
        summary: {
          ...count,
          revenue: { fn: 'sum', of: 'total' },
          mean: { fn: 'avg', of: 'pieces' },
          fees: { fn: 'sum', of: 'fee' },
          first: { fn: 'min', of: 'due' },
          dated: { fn: 'count', of: 'due' },
          margin: { fn: 'max', of: 'margin' },
          byStatus: { fn: 'count', by: 'status' },
          byCustomer: { fn: 'sum', of: 'total', by: 'customer.name' },
          byPaid: { fn: 'max', of: 'total', by: 'paid' },
        },
      }),
      resource('guarded', GuardedDto, {
        summary: {
          ...count,
          a: { fn: 'sum', of: 'total' },
          b: { fn: 'max', of: 'margin' },
          c: { fn: 'count', by: 'status' },
        },
      }),
      resource('each', InvoiceDto, { summary: { each: { fn: 'count', by: 'id' } } }),
      resource('slugs', SluggedDto, {
        lookup: 'slug',
        summary: count,
        export: true,
        createOnPut: true,
      }),
      Drafts,
      Own,
    ],
  });
  const get = async (url: string, as?: object) =>
    (await app.send(`GET ${url}`, undefined, { as })).body;
  beforeEach(() => seedInvoices(app));

  it('totals the rows in scope exactly, and groups them in the order of their keys', async () => {
    expect(await get('/invoices/summary?limit=1')).toEqual({
      rows: 3,
      revenue: '120.50',
      mean: 5 / 3,
      fees: 3.5,
      first: '2027-01-01',
      dated: 2,
      byStatus: [
        { key: 'draft', value: 2 },
        { key: 'sent', value: 1 },
      ],
      byCustomer: [
        { key: 'ann', value: '120.30' },
        { key: null, value: '0.20' },
      ],
      byPaid: [
        { key: false, value: '20.20' },
        { key: true, value: '100.10' },
      ],
    });
    expect(await app.statements(() => get('/invoices/summary'))).toHaveLength(4);
  });

  it("takes the list's filters and search, and counts no row twice", async () => {
    expect(await get('/invoices/summary?lines.text=ink')).toMatchObject({
      rows: 1,
      revenue: '100.10',
    });
    expect(await get('/invoices/summary?customer=1&search=b')).toMatchObject({
      rows: 1,
      revenue: '20.20',
    });
    expect(await get('/invoices/summary?status=none')).toMatchObject({
      rows: 0,
      revenue: '0.00',
      mean: null,
      first: null,
      byStatus: [],
    });
    expect(await app.refused(() => app.send('GET /invoices/summary?margin=5'))).toEqual([
      'margin unknown_field',
    ]);
    expect((await get('/invoices/summary', { isBanned: true })).statusCode).toBe(403);
  });

  it('leaves out what is hidden, hidden row by row, write-only or masked', async () => {
    expect(await get('/guarded/summary')).toEqual({ rows: 4 });
    expect(await get('/invoices/summary', { isStaff: true })).toMatchObject({ margin: 5 });
  });

  it('refuses too many groups rather than cut them', async () => {
    await app.fill(Invoice, 27, () => ({}));
    expect((await get('/each/summary')).each).toHaveLength(30);
    await app.seed(Invoice, {});
    expect(await app.refused(() => app.send('GET /each/summary'))).toEqual(['limit_exceeded']);
  });

  it("has its sibling's guards, metadata and filters, beside an overridden route for one row", async () => {
    const send = (url: string, role?: string) =>
      app.send(`GET /drafts/${url}`, undefined, { headers: { role } });
    for (const url of ['summary', 'export.csv', 'export.ndjson'])
      expect((await send(url, 'guest')).status).toBe(403);
    expect((await send('summary?slug=a&slug=b', 'clerk')).body).toEqual({ rows: 1 });
    expect((await send('export.csv?fields=slug', 'clerk')).body).toBe('\uFEFFslug\r\nb\r\nc\r\n');
  });

  it("lets no row take a route's word as its key", async () => {
    for (const [line, body] of [
      ['POST /slugs', { slug: 'summary' }],
      ['POST /slugs', { status: 'Summary' }],
      ['POST /slugs', { slug: 'summary ' }],
      ['POST /slugs', { slug: 'súmmary' }],
      ['PATCH /slugs/a', { slug: 'export.csv' }],
      ['PUT /slugs/summary', {}],
    ] as const)
      expect(await app.refused(() => app.send(line, body))).toEqual(['slug invalid']);
  });

  it('serves a hand-written handler, alone or beside a page', async () => {
    expect(await get('/own/totals?status=draft')).toEqual({ rows: 2 });
    expect(await get('/own?fields=id&limit=1')).toMatchObject({
      page: { results: [{ id: 1 }] },
      totals: { rows: 3 },
    });
  });

  it('is in OpenAPI', async () => {
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    for (const line of ['GET /invoices/summary', 'GET /own/totals'])
      responseChecker(document)(line, await app.send(line));
    const { parameters, responses } = document.paths['/invoices/summary'].get as any;
    expect(parameters.map(({ name }) => name).filter((name) => !name.includes('__'))).toEqual([
      'search',
      'status',
      'customer',
      'lines.text',
    ]);
    expect(responses[200].content['application/json'].schema.properties.revenue).toEqual({
      type: 'string',
    });
    expect(
      Object.keys((document.paths['/slugs/export.csv'].get as any).responses[200].content),
    ).toEqual(['text/csv']);
    expect(
      ['csv', 'ndjson'].map(
        (format) => document.paths[`/drafts/export.${format}`].get!.operationId,
      ),
    ).toEqual(['Drafts_exportCsv', 'Drafts_exportNdjson']);
  });
});

@Controller('half')
class Half extends ResourceController(InvoiceDto, { export: true }) {
  override list(rows) {
    return rows.page({ status: 'draft' });
  }
}

it.each([
  ['it overrides `list` but not `export`', Half],
  ['which `only` leaves out', resource('x', InvoiceDto, { summary: count, only: ['retrieve'] })],
  [
    'sum cannot be taken of "status"',
    resource('x', InvoiceDto, { summary: { a: { fn: 'sum', of: 'status' } } }),
  ],
  [
    'which is a list',
    resource('x', InvoiceDto, { summary: { a: { fn: 'max', of: 'lines.text' } } }),
  ],
  [
    'its `fn` is not a function of totals',
    resource('x', InvoiceDto, { summary: { a: { fn: 'median' as any } } }),
  ],
])('refuses at boot: %s', async (message, controller) => {
  const app = new TestApp();
  const setup = { entities: INVOICING, controllers: [controller], orm: { synchronize: false } };
  await expect(app.start(setup).finally(() => app.stop())).rejects.toThrow(message);
});

it('has no such method without the option', () => {
  expect(
    ['summary', 'export'].filter((name) => name in ResourceController(InvoiceDto).prototype),
  ).toEqual([]);
});
