import { Inject, Injectable, type OnModuleInit, type Type } from '@nestjs/common';
import { ApplicationConfig, DiscoveryService, ModuleRef } from '@nestjs/core';
import { getDataSourceToken } from '@nestjs/typeorm';
import { DataSource, EntitySchema, type EntityManager } from 'typeorm';
import type { SerializerContext, SerializerRequest } from '../decorators/context.js';
import { refusalOf, SerializerConfigError, SerializerValidationException } from '../errors.js';
import { Database } from '../orm/database.js';
import type { Table } from '../orm/schema/table.js';
import { isOutsideTransaction } from '../orm/transactions/outside-transaction.js';
import { afterCurrentCommit } from '../orm/transactions/scope.js';
import { assertOptions } from '../plan/compile/options.js';
import { Planner } from '../plan/compile/planner.js';
import { assertAction, STANDARD_ACTIONS } from '../plan/model/actions.js';
import type { OpenCall, Settings } from '../plan/model/call.js';
import { DEFAULT_LIMITS } from '../plan/model/limits.js';
import type { BoundDto } from '../plan/model/plan.js';
import { cached } from '../values/objects.js';
import { Secret } from './contract/secret.js';
import { toggleActionsOf } from './contract/toggle-options.js';
import { linksOf } from './links.js';
import { OPTIONS, type RelationalSerializerOptions, type SerializerCall } from './options.js';

const MODULE_OPTIONS = [
  'strict',
  'user',
  'dataSource',
  'manager',
  'replicas',
  'preparedStatements',
  'actions',
  'unknownFields',
  'limits',
  'exceptionFactory',
  'errorFactory',
  'envelope',
  'paging',
  'secret',
  'baseUrl',
];

/** A caller's options, with the request that they came from. */
export interface CallOptions extends SerializerCall {
  request?: SerializerRequest;
}

/** What one app's calls share: its settings, its data sources and its plans. */
@Injectable()
export class Runtime implements OnModuleInit {
  readonly settings: Settings;
  readonly planner: Planner;
  readonly secret: Secret;
  /** The manager of one operation. Only a runtime from `forOperation` has one. */
  readonly manager?: EntityManager;
  private readonly planners = new WeakMap<DataSource, Planner>();
  private known?: readonly DataSource[];

  constructor(
    @Inject(OPTIONS) readonly options: RelationalSerializerOptions,
    private readonly moduleRef: ModuleRef,
    private readonly discovery: DiscoveryService,
    config: ApplicationConfig,
  ) {
    const {
      strict = false,
      actions = [],
      limits = {},
      unknownFields = 'reject',
      baseUrl,
    } = options;
    assertOptions(options, MODULE_OPTIONS, 'RelationalSerializerModule');
    assertOptions(limits, Object.keys(DEFAULT_LIMITS), 'RelationalSerializerModule.limits');
    if (baseUrl !== undefined && !/^https?:\/\/[^/]/.test(baseUrl)) {
      const remedy = 'Write it like https://api.example.com';
      throw new SerializerConfigError(
        'RelationalSerializerModule',
        '`baseUrl` is not a URL',
        remedy,
      );
    }
    const given = Object.entries(limits).filter(([, limit]) => limit !== undefined);
    const toggles = discovery
      .getControllers()
      .flatMap(({ metatype }) => toggleActionsOf(metatype as Type));
    this.secret = new Secret(options.secret);
    this.planner = new Planner(
      [...new Set([...STANDARD_ACTIONS, ...actions, ...toggles])],
      strict,
      (dto) => this.tableOf(dto, this.dataSources()),
    );
    this.settings = {
      strict,
      actions: this.planner.knownActions,
      limits: { ...DEFAULT_LIMITS, ...Object.fromEntries(given) },
      unknownFields,
      links: linksOf(config, baseUrl),
    };
  }

  async onModuleInit(): Promise<void> {
    // SQLite's shared connection has to be guarded before anything else uses it.
    for (const dataSource of this.dataSources()) {
      const isSql = dataSource.isInitialized && dataSource.options.type !== 'mongodb';
      if (isSql) await Database.of(dataSource).readServerLimits();
    }
  }

  /**
   * The runtime for one operation: on the call's manager, or else the one that the `manager` option
   * gives now. Rows that came from a known data source are never looked up in another.
   */
  async forOperation(call: CallOptions, rowsSource?: DataSource): Promise<Runtime> {
    if (call.manager) return this.withManager(call.manager);
    const chosen = this.options.manager && (await this.options.manager(call.request));
    if (rowsSource && chosen?.connection !== rowsSource)
      return this.withManager(rowsSource.manager);
    const leavesTransaction = chosen?.queryRunner?.isTransactionActive && isOutsideTransaction();
    return this.withManager(leavesTransaction ? chosen.connection.manager : chosen);
  }

  /** The same runtime, with the plans and the manager of one data source. */
  withManager(manager: EntityManager | undefined): Runtime {
    if (!manager) return this;
    const { connection: dataSource } = manager;
    const planner =
      dataSource === this.dataSources()[0] ? this.planner : this.plannerOf(dataSource);
    return Object.assign(Object.create(this) as Runtime, { manager, planner });
  }

  /** Whether a DTO can be checked at boot. It cannot if only the `manager` option knows its database. */
  hasTableAtBoot(dto: Type): boolean {
    const entity = this.options.manager && this.planner.strictness.serializerOf(dto)?.entity?.();
    if (entity) return this.dataSources().some((dataSource) => dataSource.hasMetadata(entity));
    return !this.options.manager || this.dataSources().length > 0;
  }

  /** The app's data sources, the default one first. */
  dataSources(): readonly DataSource[] {
    if (this.known) return this.known;
    const { dataSource: chosen } = this.options;
    if (typeof chosen === 'object') return (this.known = [chosen]);
    const token = getDataSourceToken(chosen);
    const providers = this.discovery
      .getProviders()
      .filter(({ instance }) => instance instanceof DataSource);
    const named = providers.filter((provider) => provider.token === token);
    if (chosen !== undefined && named.length === 0) {
      const remedy = 'Give the `name` that TypeOrmModule.forRoot has';
      throw new SerializerConfigError(
        'RelationalSerializerModule',
        `there is no data source "${chosen}"`,
        remedy,
      );
    }
    const all = chosen === undefined ? [...named, ...providers] : named;
    return (this.known = [...new Set(all.map(({ instance }) => instance as DataSource))]);
  }

  /** A DTO bound to its table. Its first use checks it. */
  boundDto(dto: Type, { manager, fields }: SerializerCall = {}): BoundDto {
    const table = manager ? this.tableOf(dto, [manager.connection]) : this.planner.tableOf(dto);
    return this.planner.root({ dto, table, overrides: fields });
  }

  /** Starts a call. */
  open(dto: Type, options: CallOptions, defaultAction: string): OpenCall {
    const { user, action = defaultAction, partial = false, params = {}, request } = options;
    assertAction(action, this.planner.knownActions, dto.name);
    const boundDto = this.boundDto(dto, options);
    const database = boundDto.table?.schema as Database | undefined;
    const manager = options.manager ?? this.manager;
    // An entity that the tenant's data source lacks is in one of the app's own.
    const session = database?.session(
      manager?.connection === database.dataSource ? manager : undefined,
      {
        usesReplica:
          this.options.replicas &&
          !options.usePrimary &&
          onlyReads(request, [action, defaultAction]),
        prepares: this.options.preparedStatements,
      },
    );
    const context: SerializerContext = Object.freeze({
      user: user ?? undefined,
      action,
      partial,
      params,
      request,
      manager: session?.manager ?? manager ?? this.dataSources()[0]?.manager,
      afterCommit: afterCurrentCommit,
      get: this.get,
    });
    return { boundDto, context, session, settings: this.settings };
  }

  /** Runs work on a DTO, and hands a refusal to the app's `exceptionFactory` or `errorFactory`. */
  async withExceptionFactory<T>(dto: Type, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw this.applyExceptionFactory(error, dto);
    }
  }

  /** The error that the app wants thrown in place of one of the library's refusals. */
  applyExceptionFactory(error: unknown, dto?: Type): unknown {
    const { options } = this;
    const own =
      error instanceof SerializerValidationException && options.exceptionFactory?.(error.issues);
    if (own || !options.errorFactory) return own || error;
    const refusal = refusalOf(error, dto && this.entityNameOf(dto));
    return (refusal && options.errorFactory(refusal)) ?? error;
  }

  /** The name of a DTO's entity, which needs no data source to tell. */
  entityNameOf(dto: Type): string | undefined {
    const entity: unknown = this.planner.strictness.serializerOf(dto)?.entity?.();
    if (entity instanceof EntitySchema) return entity.options.name;
    return typeof entity === 'function' ? entity.name : (entity as string | undefined);
  }

  private readonly get: SerializerContext['get'] = (token) =>
    this.moduleRef.get(token, { strict: false });

  private plannerOf(dataSource: DataSource): Planner {
    const { knownActions, strict, controllersWithAllow } = this.planner;
    const tableOf = (dto: Type): Table | undefined =>
      this.tableOf(dto, [dataSource, ...this.dataSources()]);
    return cached(
      this.planners,
      dataSource,
      () => new Planner(knownActions, strict, tableOf, controllersWithAllow),
    );
  }

  private tableOf(dto: Type, candidates: readonly DataSource[]): Table | undefined {
    const record =
      typeof dto === 'function' ? this.planner.strictness.serializerOf(dto) : undefined;
    if (!record) {
      throw new SerializerConfigError(
        dto?.name ?? 'A DTO',
        'it has no @Serializer',
        'Add @Serializer(() => Entity)',
      );
    }
    if (!record.entity) return undefined;
    const entity = record.entity();

    const dataSource = entity && candidates.find((candidate) => candidate.hasMetadata(entity));
    if (dataSource) return Database.of(dataSource).table(dataSource.getMetadata(entity));
    const name = typeof entity === 'function' ? entity.name : 'its entity';
    throw new SerializerConfigError(
      dto.name,
      `no data source has ${name}`,
      this.options.manager && candidates.length === 0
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
