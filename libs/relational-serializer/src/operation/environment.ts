import type { Type } from '@nestjs/common';
import type { DataSource, EntityManager } from 'typeorm';
import { Database } from '../db/database.js';
import type { Schema, Table } from '../db/schema/table.js';
import type { Session } from '../db/session.js';
import { misreadColumns } from '../db/statements/clock.js';
import { isOutsideTransaction } from '../db/transactions/outside-transaction.js';
import { afterCurrentCommit } from '../db/transactions/transaction-level.js';
import type { SerializerContext, SerializerRequest } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import { assertPolicies } from '../plan/compile/checks/policy-checks.js';
import { assertRuleStated } from '../plan/compile/checks/row-rules.js';
import { serializerOf } from '../plan/compile/inheritance.js';
import { isCallable } from '../plan/compile/option-types.js';
import { Planner } from '../plan/compile/planner.js';
import { type Actions, assertAction, COUNTS_AS, STANDARD_ACTIONS } from '../plan/model/actions.js';
import { countingAs, EMPTY_IS_NULL, isSystem, MERGE_PATCH, SYSTEM } from '../plan/model/context.js';
import { boundsOf } from '../plan/model/limits.js';
import type { BoundDto } from '../plan/model/plan.js';
import type { Settings } from '../plan/model/settings.js';
import type { Operation } from '../plan/operation.js';
import { andThen, type Awaitable } from '../values/awaitable.js';
import type { ConfigErrors } from '../values/config-errors.js';
import { cached } from '../values/objects.js';
import { isInDryRun } from '../write/dry-run.js';
import { userOfRunningWrite } from '../write/transaction.js';
import type { CallOptions } from './call.js';

/** What an app gives its operations. */
export interface EnvironmentOptions {
  readonly settings: Omit<
    Settings,
    'dtosIn'
  >; /** The app's actions, and the names of its toggles. */
  readonly knownActions: Actions;
  /** The app's data sources, the default one first. */
  readonly dataSources: () => readonly DataSource[];
  readonly manager?: (request?: SerializerRequest) => Awaitable<EntityManager | undefined>;
  readonly replicas?: boolean;
  readonly preparedStatements?: boolean;
  readonly get: SerializerContext['get'];
  /** What is wrong with the module's options. No operation opens while there is anything. */
  readonly mistakes?: ConfigErrors;
}

/** Telling a function from a class takes a look at its source. */
const callables = new WeakMap<object, boolean>();
const WRITES = ['create', 'update', 'destroy'];

/** What one app's operations share, and the only place that opens one. */
export class Environment {
  readonly settings: Settings;
  /** The plans of the app's own data sources. */
  readonly planner: Planner;
  readonly dataSources: () => readonly DataSource[];
  private readonly planners = new WeakMap<DataSource, Planner>();
  /** The databases that it has used. A tenant's may be dropped long before the app closes. */
  private readonly used = new Set<WeakRef<Database>>();
  private readonly retained = new WeakMap<DataSource, Database>();
  private readonly rightClocks = new WeakSet<Schema>();

  constructor(private readonly given: EnvironmentOptions) {
    this.settings = {
      ...given.settings,
      dtosIn: (schema) => this.plannerOf(schema.dataSource).soundDtosIn(schema),
    };
    this.dataSources = given.dataSources;
    this.planner = new Planner(given.knownActions, given.settings, (dto) =>
      this.tableOf(dto, this.dataSources()),
    );
  }

  /**
   * Opens an operation on the call's manager, or else on the one that the `manager` option gives now.
   * Rows that came from a known `source` are never looked up in another.
   */
  open(
    dto: Type,
    options: CallOptions,
    defaultAction: string,
    source?: DataSource,
  ): Awaitable<Operation> {
    if (options.manager) return this.openChecked(options.manager, dto, options, defaultAction);
    return andThen(this.given.manager?.(options.request), (given) => {
      let manager = given;
      if (source && source !== (manager?.connection ?? this.dataSources()[0]))
        manager = source.manager;
      else if (manager?.queryRunner?.isTransactionActive && isOutsideTransaction())
        manager = manager.connection.manager;
      return this.openChecked(manager, dto, options, defaultAction);
    });
  }

  /** A data source, which stays wrapped until `releaseDatabases`. */
  databaseOf(dataSource: DataSource): Database {
    return cached(this.retained, dataSource, () => {
      const database = Database.of(dataSource);
      database.retain();
      database.preparedStatements.isWanted ??= this.given.preparedStatements;
      for (const known of this.used) if (!known.deref()) this.used.delete(known);
      this.used.add(new WeakRef(database));
      return database;
    });
  }

  /** Leaves each data source as it was found, unless another app still uses it. */
  async releaseDatabases(): Promise<void> {
    const used = [...this.used];
    this.used.clear();
    await Promise.all(used.map(async (known) => known.deref()?.release()));
  }

  /** Another operation of the same request, on the manager that an open one has. */
  derive(
    { manager }: Operation,
    dto: Type,
    options: CallOptions,
    defaultAction: string,
  ): Operation {
    const operation = this.openOn(manager, dto, options, defaultAction);
    assertRuleStated(operation.boundDto, 'scope');
    return operation;
  }

  /** Refuses a database whose dates would be shown wrongly, since its driver reads them in another time zone. */
  async checkClock(session: Session): Promise<void> {
    const { schema } = session;
    await (schema as Database).readServerLimits(session);
    const misread = await misreadColumns(session);
    const shown = misread.find((column) =>
      this.plannerOf(schema.dataSource).shownIn(schema).has(column),
    );
    if (shown)
      throw new SerializerConfigError(
        `${shown.metadata.entityMetadata.name}.${shown.property}`,
        'the driver reads it in another time zone than the database writes it in, so it would be shown wrongly',
        schema.dialect.clock!.remedy,
      );
    this.rightClocks.add(schema);
  }

  /** The same for a caller that sends no statement, and so has no need to ask the `manager` option. */
  describe(dto: Type, options: CallOptions, defaultAction: string): Operation {
    return this.openOn(options.manager, dto, options, defaultAction);
  }

  /** A DTO bound to its table in the app's own data sources. Its first use checks it. */
  boundDto(dto: Type, overrides?: CallOptions['fields']): BoundDto {
    return this.planner.root({ dto, table: this.planner.tableOf(dto), overrides });
  }

  /** Whether a DTO can be checked at boot. It cannot if only the `manager` option knows its database. */
  hasTableAtBoot(dto: Type): boolean {
    const entity = this.given.manager && serializerOf(dto)?.entity?.();
    if (entity) return this.dataSources().some((dataSource) => dataSource.hasMetadata(entity));
    return !this.given.manager || this.dataSources().length > 0;
  }

  private openChecked(
    manager: EntityManager | undefined,
    dto: Type,
    options: CallOptions,
    defaultAction: string,
  ): Awaitable<Operation> {
    const operation = this.openOn(manager, dto, options, defaultAction);
    const { boundDto, context, session } = operation;
    if (!isSystem(context)) assertRuleStated(boundDto, 'scope');
    if (!session || this.rightClocks.has(session.schema)) return operation;
    return this.checkClock(session).then(() => operation);
  }

  private openOn(
    manager: EntityManager | undefined,
    dto: Type,
    options: CallOptions,
    defaultAction: string,
  ): Operation {
    const {
      user,
      action = defaultAction,
      partial = false,
      params = {},
      request,
      toggles,
    } = options;
    this.given.mistakes?.throwIfAny();
    const planner = this.plannerOf(manager?.connection);
    assertAction(action, planner.knownActions, dto.name);
    const table = options.manager
      ? this.tableOf(dto, [options.manager.connection])
      : planner.tableOf(dto);
    const isDeclared = Object.hasOwn(serializerOf(dto)?.actions ?? {}, action);
    const showsAsUpdate = options.showsAsUpdate || isDeclared;
    const boundDto = planner.root({ dto, table, overrides: options.fields, showsAsUpdate });
    const database = table?.schema as Database | undefined;
    // An entity that the tenant's data source lacks is in one of the app's own.
    const session = database?.session(
      manager?.connection === database.dataSource ? manager : undefined,
      this.given.replicas && !options.usePrimary && onlyReads(request, [action, defaultAction]),
      boundsOf(options, this.settings.limits),
    );
    const context: SerializerContext = {
      user: ('user' in options ? user : userOfRunningWrite()) ?? undefined,
      action,
      partial,
      dryRun: Boolean(options.dryRun) || isInDryRun(),
      params,
      request,
      manager: session?.manager ?? manager ?? this.dataSources()[0]?.manager,
      afterCommit: afterCurrentCommit,
      get: this.given.get,
    };
    if (options.system === true) Object.assign(context, { [SYSTEM]: true });
    if (options.isMergePatch) Object.assign(context, { [MERGE_PATCH]: true });
    if (options.clearsEmptyReferences) Object.assign(context, { [EMPTY_IS_NULL]: true });
    const settings = toggles?.length
      ? { ...this.settings, actions: [...this.settings.actions, ...toggles] }
      : this.settings;
    const write = WRITES.includes(defaultAction) ? defaultAction : options.countsAs;
    const also = showsAsUpdate
      ? COUNTS_AS[isDeclared ? 'declaredAction' : 'toggleResponse']
      : !STANDARD_ACTIONS.includes(action) && write;
    return {
      boundDto,
      context: also ? countingAs(context, also) : Object.freeze(context),
      session,
      settings,
      planner,
      manager,
      fields: options.fields,
      inTrash: options.inTrash,
      routeRules: options.routeRules,
    };
  }

  private plannerOf(dataSource: DataSource | undefined): Planner {
    if (!dataSource || dataSource === this.dataSources()[0]) return this.planner;
    return cached(this.planners, dataSource, () => {
      const { knownActions, controllersWithAllow } = this.planner;
      const tableOf = (dto: Type): Table | undefined =>
        this.tableOf(dto, [dataSource, ...this.dataSources()]);
      assertPolicies(dataSource);
      return new Planner(knownActions, this.settings, tableOf, controllersWithAllow);
    });
  }

  private tableOf(dto: Type, candidates: readonly DataSource[]): Table | undefined {
    const record = typeof dto === 'function' ? serializerOf(dto) : undefined;
    if (!record) {
      throw new SerializerConfigError(
        dto?.name ?? 'A DTO',
        'it has no @Serializer',
        'Add @Serializer(() => Entity)',
      );
    }
    if (!record.entity) return undefined;
    if (!cached(callables, record.entity, () => isCallable(record.entity))) {
      const cause = 'its @Serializer is given the entity itself';
      throw new SerializerConfigError(dto.name, cause, 'Write it like @Serializer(() => Entity)');
    }
    const entity = record.entity();

    const dataSource = entity && candidates.find((candidate) => candidate.hasMetadata(entity));
    if (dataSource) return this.databaseOf(dataSource).table(dataSource.getMetadata(entity));
    const name = typeof entity === 'function' ? entity.name : 'its entity';
    throw new SerializerConfigError(
      dto.name,
      `no data source has ${name}`,
      this.given.manager && candidates.length === 0
        ? 'Have the `manager` option return a manager here, or give the module a `dataSource` with the same entities'
        : "Add it to TypeORM's `entities`",
    );
  }
}

/** Whether a call is no part of a write. Over HTTP the method tells, and elsewhere the action. */
function onlyReads(request: SerializerRequest | undefined, [action, operation]: string[]): boolean {
  const isRead = (name: string): boolean => name === 'list' || name === 'retrieve';
  return isRead(operation) && (request ? ['GET', 'HEAD'].includes(request.method) : isRead(action));
}
