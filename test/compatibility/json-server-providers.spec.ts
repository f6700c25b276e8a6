import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import refineProvider, { axiosInstance as refineAxios } from '@refinedev/simple-rest';
import {
  problemDetails,
  ResourceController,
  type RelationalSerializerOptions,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { ADAPTERS, range, TestApp, useApp } from '../support/app.js';
import { responseChecker } from '../support/openapi.js';
import { resource } from '../support/recipes.js';
import {
  CustomerDto,
  Invoice,
  InvoiceDto,
  INVOICING,
  seedInvoices,
} from '../http/lists/invoices.js';

// Its CommonJS build is the function itself.
const adminProvider = jest.requireActual('ra-data-json-server');

const options: RelationalSerializerOptions = { convention: 'json-server' };

// #region json-server-controller
@Controller('invoices')
class InvoicesController extends ResourceController(InvoiceDto, {
  filters: ['status', 'total', 'slug', 'customer'],
  ordering: ['total', 'status'],
  search: ['slug'],
  summary: { rows: { fn: 'count' } },
}) {}
// #endregion

const ids = ({ data }) => data.map(({ id }) => id);

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: INVOICING,
    options,
    controllers: [
      InvoicesController,
      resource('customers', CustomerDto),
      resource('few', InvoiceDto, { paging: { maxSize: 2 } }),
      resource('public', InvoiceDto, { convention: 'standard' }),
    ],
    configure: (nest) => nest.enableCors({ exposedHeaders: ['ETag'] }),
  });
  beforeEach(() => seedInvoices(app));

  describe("react-admin's provider", () => {
    const admin = () => adminProvider(app.origin);
    const page = (more: object) => ({
      pagination: { page: 1, perPage: 10 },
      sort: { field: 'id', order: 'ASC' },
      filter: {},
      ...more,
    });

    it('lists, pages, sorts, filters and searches', async () => {
      const list = (more: object) => admin().getList('invoices', page(more));
      expect(
        await list({ pagination: { page: 2, perPage: 2 }, sort: { field: 'id', order: 'DESC' } }),
      ).toMatchObject({ total: 3, data: [{ id: 1 }] });
      for (const [filter, expected] of [
        [{ q: 'b' }, [2]],
        [{ total_gte: 1, total_lte: 50 }, [2]],
        [{ status_ne: 'draft' }, [1]],
        [{ status_like: 'RAF', id: [1, 3] }, [3]],
      ])
        expect(ids(await list({ filter }))).toEqual(expected);
      expect(ids(await list({ pagination: { page: 1, perPage: 1000 } }))).toEqual([1, 2, 3]);
      expect(
        await admin().getManyReference('invoices', page({ target: 'customer', id: 1 })),
      ).toMatchObject({ total: 2, data: [{ id: 1 }, { id: 2 }] });
    });

    it('gets one row, and every row that it names', async () => {
      await app.fill(Invoice, 250, () => ({}));
      expect((await admin().getOne('invoices', { id: 2 })).data).toMatchObject({ slug: 'b' });
      expect(ids(await admin().getMany('invoices', { ids: range(120) }))).toEqual(
        range(120).filter((id) => id !== 4),
      );
      await expect(admin().getOne('invoices', { id: 4 })).rejects.toMatchObject({ status: 404 });
    });

    it('gets every row that it names past the largest page, or a refusal', async () => {
      expect(ids(await admin().getMany('few', { ids: range(3) }))).toEqual([1, 2, 3]);
      await expect(admin().getMany('few', { ids: range(201) })).rejects.toMatchObject({
        status: 400,
      });
    });

    it('creates, updates and deletes', async () => {
      const { data } = await admin().create('invoices', {
        data: { slug: 'e', customer: 1, lines: [{ text: 'x' }] },
      });
      expect(
        (await admin().update('invoices', { id: data.id, data: { ...data, status: 'sent' } })).data,
      ).toEqual({ ...data, status: 'sent' });
      expect((await admin().updateMany('customers', { ids: [1], data: {} })).data).toEqual([1]);
      expect((await admin().delete('invoices', { id: data.id })).data).toEqual({
        ...data,
        status: 'sent',
      });
      expect((await admin().deleteMany('invoices', { ids: [1, 2] })).data).toEqual([1, 2]);
      expect(await app.stored('invoice', 'slug')).toEqual(['c', 'd']);
    });

    it('gets each refused value under the name of its input', async () => {
      const data = { slug: 'a', lines: [{ quantity: 10 }] };
      await expect(
        app.unchanging(() => admin().update('invoices', { id: 2, data })),
      ).rejects.toMatchObject({
        status: 400,
        message: expect.stringContaining('slug: another Invoice'),
        body: {
          errors: {
            slug: 'another Invoice has this slug',
            'lines.0.quantity': expect.stringContaining('9'),
          },
        },
      });
    });
  });

  it("Refine's provider works in each of its methods", async () => {
    const refine = refineProvider(app.origin);
    refineAxios.defaults.proxy = false;
    const resource = 'invoices';
    const sorters = [
      { field: 'status', order: 'asc' },
      { field: 'total', order: 'desc' },
    ] as any;
    expect(
      await refine.getList({ resource, sorters, pagination: { currentPage: 1, pageSize: 2 } }),
    ).toMatchObject({ total: 3, data: [{ id: 2 }, { id: 3 }] });
    const filters = [
      { field: 'slug', operator: 'contains', value: 'A' },
      { field: 'id', operator: 'ne', value: 3 },
    ] as any;
    expect(ids(await refine.getList({ resource, filters, pagination: { mode: 'off' } }))).toEqual([
      1,
    ]);
    expect(ids(await refine.getMany({ resource, ids: [1, 3] }))).toEqual([1, 3]);
    const { id } = (await refine.create({ resource, variables: { slug: 'e' } })).data;
    await refine.update({ resource, id: id!, variables: { status: 'sent' } });
    expect((await refine.getOne({ resource, id: id! })).data).toMatchObject({
      slug: 'e',
      status: 'sent',
    });
    expect((await refine.deleteOne({ resource, id: id! })).data).toMatchObject({ id, slug: 'e' });
    expect(
      (
        await refine.custom({
          url: `${refine.getApiUrl()}/invoices/summary`,
          method: 'get',
          filters,
          sorters,
        })
      ).data,
    ).toEqual({ rows: 1 });
    await expect(refine.create({ resource, variables: { total: 'x' } })).rejects.toMatchObject({
      statusCode: 400,
      message: expect.stringContaining('total'),
    });
  });

  it('lets another origin read the count, and names a bad parameter as it was sent', async () => {
    const { headers } = await app.send('GET /invoices', undefined, {
      headers: { origin: 'http://admin.example' },
    });
    expect([headers['x-total-count'], headers['access-control-expose-headers']]).toEqual([
      '3',
      'ETag, X-Total-Count',
    ]);
    expect(
      await app.refused(() =>
        app.send('GET /invoices?_start=5&_end=2&_sort=margin&_order=up&total_gte=x&margin_ne=1'),
      ),
    ).toEqual([
      '_end out_of_range',
      '_order invalid_choice',
      'total_gte invalid',
      'margin_ne unknown_field',
      '_sort invalid_choice',
    ]);
  });

  it('leaves a resource of the standard convention as it is', async () => {
    expect((await app.send('GET /public?limit=1')).body).toMatchObject({ count: 3 });
    expect((await app.send('DELETE /public/2')).status).toBe(204);
  });

  it('is in OpenAPI', async () => {
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    for (const line of ['GET /invoices', 'DELETE /invoices/2'])
      responseChecker(document)(line, await app.send(line));
    const { parameters, responses } = document.paths['/invoices'].get as any;
    expect(parameters.map(({ name }) => name)).toEqual(
      expect.arrayContaining([
        '_start',
        '_end',
        '_sort',
        '_order',
        'q',
        'id',
        'total_gte',
        'slug_like',
      ]),
    );
    expect([
      Object.keys(responses[200].headers),
      204 in document.paths['/invoices/{id}'].delete!.responses,
    ]).toEqual([['X-Total-Count'], false]);
  });
});

describe('an admin resource beside a public API', () => {
  const app = useApp({
    entities: INVOICING,
    options: {
      envelope: { body: 'data', row: 'data' },
      errorFactory: problemDetails,
    },
    controllers: [
      resource('admin', InvoiceDto, { convention: 'json-server' }),
      resource('public', InvoiceDto),
    ],
  });

  it("has neither the module's envelope nor its errors", async () => {
    expect((await app.send('POST /admin', { slug: 'a' })).body).toMatchObject({ slug: 'a' });
    expect((await app.send('POST /admin', { slug: 'a' })).body.errors).toMatchObject({
      slug: 'another Invoice has this slug',
    });
    expect((await app.send('POST /public', { data: { slug: 'a' } })).body).toMatchObject({
      type: 'about:blank',
    });
  });
});

it.each([
  ['"rails" is not a convention', { convention: 'rails' }],
  ['fixes the envelope', { convention: 'json-server', paging: { style: 'cursor' } }],
])('refuses at boot: %s', async (message, options: any) => {
  const app = new TestApp();
  const setup = {
    entities: INVOICING,
    controllers: [resource('x', InvoiceDto, options)],
    orm: { synchronize: false },
  };
  await expect(app.start(setup).finally(() => app.stop())).rejects.toThrow(message);
});
