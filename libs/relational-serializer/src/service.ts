import { Injectable, type Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { whereToCondition } from './db/sql/where-to-condition.js';
import type { Where } from './decorators/context.js';
import type { Shown } from './decorators/typed/shown.js';
import { validationError } from './errors.js';
import { Runtime } from './http/module/runtime.js';
import type { RenderCall, SerializerCall } from './operation/call.js';
import { showRows } from './operation/show.js';
import {
  destroyRows,
  performAction,
  purgeRow,
  restoreRow,
  saveBody,
  targetOf,
  validateBody,
  type WriteOptions,
} from './operation/write.js';
import { clientPathOf } from './plan/model/client-path.js';
import { type Operation, tableOf } from './plan/operation.js';
import { selectionOf } from './plan/view/field-selection.js';
import { viewOf } from './plan/view/view.js';
import { explain } from './read/explain/explain.js';
import { findOne } from './read/find.js';
import { findPage, type Page, PAGE_SIZE } from './read/list/page.js';
import { rememberOrigin } from './read/row-origin.js';
import { blame } from './telemetry/blame.js';
import { inPhase, startOperation } from './telemetry/spans.js';
import { extend } from './values/objects.js';
import type { Target } from './write/model/write-request.js';

/** A DTO as JSON. Any field may be hidden, and an instant is text. */
export type Rendered<Dto> = Dto extends Date
  ? string
  : Dto extends readonly (infer Item)[]
    ? Rendered<Item>[]
    : Dto extends object
      ? { [Key in keyof Dto]?: Rendered<Dto[Key]> }
      : Dto;

/** What a caller may take a rendered DTO for. */
type RenderedOrShown<Dto> = Rendered<Dto> | Partial<Shown<Dto>>;

/**
 * Everything that the decorators do over HTTP, for any other caller.
 *
 * @example
 * const book = await serializer.create<Book>(BookDto, { title: 'Dune', author: 7 }, { user });
 * const json = await serializer.render(BookDto, book, { user });
 */
@Injectable()
export class SerializerService {
  /** @internal */
  constructor(private readonly runtime: Runtime) {}

  /**
   * Loads what the DTO shows and gives it as JSON. Rows out of scope are left out. Every field of
   * the result is optional, unless it is assigned to a `Shown<Dto>`.
   */
  render<Dto, Json extends RenderedOrShown<Dto> = Rendered<Dto>>(
    dto: Type<Dto>,
    rows: readonly object[],
    call?: RenderCall,
  ): Promise<Json[]>;
  /** The same for one row. One that is missing or out of scope is a `NotFoundException`. */
  render<Dto, Json extends RenderedOrShown<Dto> = Rendered<Dto>>(
    dto: Type<Dto>,
    row: object | null,
    call?: RenderCall,
  ): Promise<Json>;
  render(dto: Type, rowOrRows: unknown, call: RenderCall = {}): Promise<unknown> {
    return this.observed(dto, call.action ?? (Array.isArray(rowOrRows) ? 'list' : 'retrieve'), () =>
      showRows(dto, rowOrRows, {
        // A replica may not have rows that were just written.
        open: (action, source, written) =>
          this.runtime.open(
            dto,
            written ? extend(call, { usePrimary: true }) : call,
            action,
            source,
          ),
        viewFor({ boundDto, context }) {
          // Code names fields as they are declared.
          const [select, expand] = [call.select, call.expand].map((paths) =>
            paths?.map((path) => clientPathOf(boundDto, context.action, path)),
          );
          return viewOf(boundDto, context, selectionOf(select, expand));
        },
        useLoaded: call.useLoaded,
        checkOutput: call.checkOutput,
        isOnManager: call.manager !== undefined,
      }),
    );
  }

  /**
   * Runs every check and stores nothing. It gives the values by entity property, with references
   * as entities. With `row`, the body is checked as an update of that row.
   */
  validate<Entity = ObjectLiteral>(
    dto: Type,
    body: unknown,
    call?: SerializerCall & { row?: object },
  ): Promise<NoInfer<Entity extends readonly (infer Item)[] ? Partial<Item>[] : Partial<Entity>>>;
  validate(
    dto: Type,
    body: unknown,
    call: SerializerCall & { row?: object } = {},
  ): Promise<unknown> {
    const { row } = call;
    return this.run(dto, call, row ? 'update' : 'create', (operation) =>
      validateBody(operation, {
        body,
        set: call.set,
        target: row && operation.boundDto.table && targetOf(operation, row),
      }),
    );
  }

  /** Creates a row for each body in a list, all or none. */
  create<Entity = ObjectLiteral>(
    dto: Type,
    bodies: readonly unknown[],
    call?: SerializerCall,
  ): Promise<Entity[]>;
  /** Creates a row, with its links and the rows it owns. */
  create<Entity = ObjectLiteral>(
    dto: Type,
    body: unknown,
    call?: SerializerCall,
  ): Promise<NoInfer<Entity>>;
  create(dto: Type, body: unknown, call: SerializerCall = {}): Promise<unknown> {
    return this.run(dto, call, 'create', async (operation) => {
      const { rows } = await saveBody(operation, writeOptions(call, undefined, body));
      return Array.isArray(body) ? rows : rows[0];
    });
  }

  /** Updates a row, and gives a new entity. Only the key of `row` is used: the rest is read afresh. */
  update<Entity extends object>(
    dto: Type,
    row: Entity,
    body: unknown,
    call: SerializerCall = {},
  ): Promise<Entity> {
    return this.run(dto, call, 'update', async (operation) => {
      const { rows } = await saveBody(
        operation,
        writeOptions(call, targetOf(operation, row), body),
      );
      return rows[0] as Entity;
    });
  }

  /** Applies one body to every row in scope that matches. It is partial unless the call says not. */
  updateMany<Entity = ObjectLiteral>(
    dto: Type,
    where: Where<NoInfer<Entity>>,
    body: unknown,
    call: SerializerCall = {},
  ): Promise<Entity[]> {
    return this.run(
      dto,
      { ...call, partial: call.partial ?? true },
      'update',
      async (operation) => {
        const target = { where: whereToCondition(tableOf(operation), where), mustExist: false };
        return (await saveBody(operation, writeOptions(call, target, body))).rows as Entity[];
      },
    );
  }

  /**
   * Takes one of the DTO's declared actions on a row, and gives a new entity. Only the key of `row` is used.
   *
   * @example
   * await serializer.perform(InvoiceDto, 'void', invoice, { reason: 'Sent twice' }, { user });
   */
  perform<Entity extends object>(
    dto: Type,
    name: string,
    row: Entity,
    body?: unknown,
    call: SerializerCall = {},
  ): Promise<Entity> {
    return this.run(dto, { ...call, action: name, partial: true }, 'update', async (operation) => {
      const options = writeOptions(call, targetOf(operation, row));
      return (await performAction(operation, options, async () => ({ body }))).rows[0] as Entity;
    });
  }

  /** Deletes a row with its links and the rows it owns. One that others need is a `ConflictException`. */
  destroy(dto: Type, row: object, call: SerializerCall = {}): Promise<void> {
    return this.run(dto, call, 'destroy', (operation) =>
      destroyRows(operation, writeOptions(call, targetOf(operation, row))),
    );
  }

  /**
   * Brings a soft-deleted row back, with the owned rows that were deleted with it. The user has to be
   * allowed to destroy them. Only the key of `row` is used.
   */
  restore<Entity extends object>(
    dto: Type,
    row: Entity,
    call: SerializerCall = {},
  ): Promise<Entity> {
    return this.run(
      dto,
      call,
      'destroy',
      async (operation) =>
        (await restoreRow(operation, writeOptions(call, targetOf(operation, row))))
          .rows[0] as Entity,
    );
  }

  /**
   * Deletes a row that is in the trash for good, with the rows it owns and their files. The user has to be
   * allowed to destroy them. Only the key of `row` is used.
   */
  purge(dto: Type, row: object, call: SerializerCall = {}): Promise<void> {
    return this.run(dto, call, 'destroy', (operation) =>
      purgeRow(operation, writeOptions(call, targetOf(operation, row))),
    );
  }

  /** Finds one entity in the DTO's scope, or throws a `NotFoundException`. */
  async findOneOrFail<Entity = ObjectLiteral>(
    dto: Type,
    where: Where<NoInfer<Entity>>,
    call: SerializerCall = {},
  ): Promise<NoInfer<Entity>> {
    return this.run(dto, call, 'retrieve', async (operation) => {
      const plan = operation.boundDto.plan([operation.context.action]);
      const condition = whereToCondition(tableOf(operation), where);
      const { rows: found } = await inPhase('find', () => findOne(operation, plan, condition));
      rememberOrigin(found.entities!, { dataSource: operation.session!.schema.dataSource });
      return found.entities![0] as Entity;
    });
  }

  /** Finds a page of entities in the DTO's scope, by primary key. */
  page<Entity = ObjectLiteral>(
    dto: Type,
    query: { where?: Where<NoInfer<Entity>>; limit?: number; offset?: number } = {},
    call: SerializerCall = {},
  ): Promise<Page<Entity>> {
    return this.run(dto, call, 'list', async (operation) => {
      const { limit = PAGE_SIZE.default, offset = 0 } = query;
      for (const [name, value] of Object.entries({ limit, offset })) {
        if (!Number.isSafeInteger(value) || value < 0)
          throw validationError([name], 'invalid', 'expected a whole number from 0 up');
      }
      const where = whereToCondition(tableOf(operation), 'where' in query ? query.where : {});
      const page = await inPhase('find', () =>
        findPage(operation, { where, page: { limit, offset } }),
      );
      rememberOrigin(page.results, { dataSource: operation.session!.schema.dataSource });
      return page as Page<Entity>;
    });
  }

  /** Says, for one user and action, which fields are read and written and why, and what loading takes. */
  explain(dto: Type, call: SerializerCall = {}): string {
    const { boundDto, context } = this.runtime.describe(dto, call, 'retrieve');
    return explain(boundDto, context);
  }

  private run<T>(
    dto: Type,
    call: SerializerCall,
    action: string,
    verb: (operation: Operation) => Promise<T>,
  ): Promise<T> {
    return this.observed(dto, call.action ?? action, async () =>
      verb(await this.runtime.open(dto, call, action)),
    );
  }

  /** Runs an operation in its span, and has an unexpected error name it. */
  private observed<T>(dto: Type, action: string, work: () => Promise<T>): Promise<T> {
    const span = startOperation(dto?.name, action);
    return this.runtime.withErrorFactory(dto, () =>
      (span ? span.cover(work) : work()).catch((error: unknown) => {
        throw blame(error, `the ${action} of ${dto?.name}`);
      }),
    );
  }
}

function writeOptions(
  { set, dryRun }: SerializerCall,
  target?: Target,
  body?: unknown,
): WriteOptions {
  return { set, dryRun, target, body };
}
