import {
  Delete,
  Get,
  HttpCode,
  NotFoundException,
  Patch,
  Post,
  Put,
  type Type,
} from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { oneOf, SerializerConfigError, SerializerValidationException } from '../errors.js';
import type { Page } from '../list/page.js';
import { Action, Input, Rows, UseSerializer } from '../nest/decorators.js';
import type { SerializerInput } from '../nest/input.js';
import { ROUTE_KEYS } from '../nest/route.js';
import type { BoundRows, SerializerRows } from '../nest/rows.js';
import { assertOptions } from '../plan/compile/options.js';
import { UrlKey } from '../write/model/job.js';
import { paramOf, Resource } from './extension.js';
import type { ResourceOptions } from './options.js';
import { addToggleRoutes } from './toggle-routes.js';

const ROUTES = ['list', 'retrieve', 'create', 'update', 'put', 'patch', 'destroy'] as const;

/** The handlers of a `ResourceController`. An override keeps its route, and may add parameters. */
export interface ResourceHandlers<Entity> {
  /** Serves `GET /`. */
  list(rows: SerializerRows<Entity>, ...more: never[]): Promise<Page<Entity>>;
  /** Serves `GET /:id`. */
  retrieve(rows: SerializerRows<Entity>, ...more: never[]): Promise<Entity>;
  /** Serves `POST /`. */
  create(input: SerializerInput<Entity>, ...more: never[]): Promise<Entity>;
  /** Serves both PUT and PATCH. */
  update(
    input: SerializerInput<Entity>,
    rows: SerializerRows<Entity>,
    ...more: never[]
  ): Promise<Entity>;
  /** Serves `DELETE /:id`. */
  destroy(rows: SerializerRows<Entity>, ...more: never[]): Promise<void>;
}

/**
 * A base class that lists, retrieves, creates, updates and destroys a DTO's rows.
 *
 * @example
 * @Controller('books')
 * class BooksController extends ResourceController(BookDto, { search: ['title'] }) {}
 */
export function ResourceController<Entity = ObjectLiteral, Parent = ObjectLiteral, Dto = unknown>(
  dto: Type,
  options: ResourceOptions<NoInfer<Entity>, NoInfer<Parent>, NoInfer<Dto>> = {},
): new () => ResourceHandlers<Entity> {
  const {
    only = ROUTES,
    bulk,
    createOnPut,
    filters,
    ordering,
    defaultOrdering,
    search,
    otherParams,
  } = options;
  const listing = { filters, ordering, defaultOrdering, search, otherParams };
  const culprit = `ResourceController(${dto?.name})`;
  assertOptions(
    options,
    [
      'only',
      'lookup',
      'param',
      'parent',
      'allow',
      'createOnPut',
      'partialPut',
      'bulk',
      'envelope',
      'paging',
      'etag',
      'usePrimary',
      'toggles',
      ...Object.keys(listing),
    ],
    culprit,
  );
  assertOptions(options.parent ?? {}, ['dto', 'relation', 'param', 'lookup'], culprit);
  const unknownName = only.find((name) => !ROUTES.includes(name));
  if (unknownName)
    throw new SerializerConfigError(culprit, `\`only\` names "${unknownName}"`, oneOf(ROUTES));

  const [put, patch] = (['put', 'patch'] as const).map(
    (verb) => only.includes(verb) || only.includes('update'),
  );
  const one = `:${paramOf(options as ResourceOptions)}`;
  const methods: string[] = [];
  const serve =
    (served: boolean, route: MethodDecorator): MethodDecorator =>
    (target, name, descriptor) => {
      if (served) methods.push(String(name));
      if (served) route(target, name, descriptor);
    };

  @UseSerializer(dto)
  class Base implements ResourceHandlers<Entity> {
    @serve(only.includes('list'), Get())
    @Action('list')
    list(@Rows<Entity, Dto>(listing) rows: SerializerRows<Entity>): Promise<Page<Entity>> {
      return rows.page();
    }

    @serve(only.includes('retrieve'), Get(one))
    @Action('retrieve')
    retrieve(@Rows() rows: SerializerRows<Entity>): Promise<Entity> {
      return rows.one();
    }

    @serve(only.includes('create'), Post())
    create(@Input({ bulk }) input: SerializerInput<Entity>): Promise<Entity> {
      return input.create();
    }

    @serve(put || patch, put ? Put(one) : Patch(one))
    async update(
      @Input() input: SerializerInput<Entity>,
      @Rows() rows: SerializerRows<Entity>,
    ): Promise<Entity> {
      return createOnPut ? upsert(input, rows) : input.update(await rows.one());
    }

    @serve(only.includes('destroy'), Delete(one))
    @HttpCode(204)
    async destroy(@Rows() rows: SerializerRows<Entity>): Promise<void> {
      await rows.destroy(await rows.one());
    }
  }
  methods.push(...addToggleRoutes(Base, one, Object.keys(options.toggles ?? {}), culprit));
  const resource = new Resource(Base, dto, options as ResourceOptions, {
    methods,
    twin: put && patch,
  });
  Reflect.defineMetadata(ROUTE_KEYS.extension, resource, Base);
  return Base;
}

async function upsert<Entity>(
  input: SerializerInput<Entity>,
  rows: SerializerRows<Entity>,
): Promise<Entity> {
  const bound = rows as unknown as BoundRows;
  const { request, restrictions } = bound.routeRequest;
  const row = await rows.one().catch((error: unknown) => {
    if (!(error instanceof NotFoundException) || request.method !== 'PUT') throw error;
  });
  if (row) return input.update(row);
  const key = restrictions.key!;
  try {
    const set = Object.entries(key).map(
      ([property, value]) => [property, new UrlKey(value)] as const,
    );
    return await input.create({ set: Object.fromEntries(set) });
  } catch (error) {
    const isTaken =
      error instanceof SerializerValidationException &&
      error.issues.some(({ code }) => code === 'unique');
    if (!isTaken || !(await bound.isKeyTaken())) throw error;
    // Another request has just created it, or it is out of this user's sight and so a 404.
    return input.update(await rows.one());
  }
}
