import {
  type BeforeApplicationShutdown,
  Inject,
  Injectable,
  type OnApplicationShutdown,
  type OnModuleInit,
  Scope,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, DiscoveryService, HttpAdapterHost, ModuleRef } from '@nestjs/core';
import { getDataSourceToken } from '@nestjs/typeorm';
import { DataSource, EntitySchema } from 'typeorm';
import { Database } from '../../db/database.js';
import type { ChangeListener } from '../../decorators/changes.js';
import type { SerializerContext } from '../../decorators/context.js';
import { refusalOf, SerializerConfigError } from '../../errors.js';
import { Environment, type EnvironmentOptions } from '../../operation/environment.js';
import { serializerOf } from '../../plan/compile/inheritance.js';
import { STANDARD_ACTIONS } from '../../plan/model/actions.js';
import { DEFAULT_LIMITS } from '../../plan/model/limits.js';
import { namerOf } from '../../plan/model/naming.js';
import { blaming } from '../../telemetry/blame.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { replacing } from '../../write/input/callback-issues.js';
import { toggleActionsOf } from '../routes/route-options.js';
import { checkModuleOptions } from './check-options.js';
import { linksOf, maxParamLengthOf } from './links.js';
import { OPTIONS, type RelationalSerializerOptions } from './module-options.js';
import { OpenStreams } from './open-streams.js';
import { Secret } from './secret.js';

/** One Nest app's environment, with its module's options. */
@Injectable()
export class Runtime
  extends Environment
  implements OnModuleInit, BeforeApplicationShutdown, OnApplicationShutdown
{
  readonly streams = new OpenStreams();
  readonly secret: Secret;
  /** The module's options, less those that are wrong. */
  readonly options: RelationalSerializerOptions;
  /** What is wrong with them. It is thrown at boot, with all other mistakes. */
  readonly mistakes: ConfigErrors;

  constructor(
    @Inject(OPTIONS) given: RelationalSerializerOptions,
    moduleRef: ModuleRef,
    discovery: DiscoveryService,
    config: ApplicationConfig,
    host: HttpAdapterHost,
  ) {
    const mistakes = new ConfigErrors();
    const options = checkModuleOptions(given, mistakes);
    const settings = settingsOf(options, config, host);
    const toggles = discovery
      .getControllers()
      .flatMap(({ metatype }) => toggleActionsOf(metatype as Type));
    let dataSources: readonly DataSource[] | undefined;
    super({
      settings,
      knownActions: [...new Set([...settings.actions, ...toggles])],
      dataSources: () => (dataSources ??= dataSourcesOf(options, discovery)),
      manager: options.manager && ((request) => options.manager!(request)),
      replicas: options.replicas,
      preparedStatements: options.preparedStatements,
      get: (token) => getProvider(moduleRef, token),
      mistakes,
    });
    this.options = options;
    this.mistakes = mistakes;
    this.secret = mistakes.attempt(() => new Secret(options.secret)) ?? new Secret(undefined);
  }

  async onModuleInit(): Promise<void> {
    // SQLite's shared connection has to be guarded before anything else uses it.
    for (const database of this.databases()) await database.readServerLimits();
  }

  beforeApplicationShutdown(): void {
    this.streams.startClosing();
  }

  async onApplicationShutdown(): Promise<void> {
    this.streams.stopClosing();
    await this.releaseDatabases();
  }

  /** The app's SQL databases that are connected. */
  databases(): Database[] {
    return this.dataSources()
      .filter(({ isInitialized, options }) => isInitialized && options.type !== 'mongodb')
      .map((dataSource) => this.databaseOf(dataSource));
  }

  /** Runs work on a DTO, and hands a refusal to the app's `errorFactory`. */
  async withErrorFactory<T>(dto: Type, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw this.applyErrorFactory(error, dto);
    }
  }

  /** The error that the app wants thrown in place of one of the library's refusals. */
  applyErrorFactory(error: unknown, dto?: Type): unknown {
    const { options } = this;
    if (!options.errorFactory) return error;
    const refusal = refusalOf(error, dto && this.entityNameOf(dto));
    return replacing(error, (refusal && options.errorFactory(refusal)) ?? error);
  }

  /** The name of a DTO's entity, which needs no data source to tell. */
  entityNameOf(dto: Type): string | undefined {
    const entity: unknown = serializerOf(dto)?.entity?.();
    if (entity instanceof EntitySchema) return entity.options.name;
    return typeof entity === 'function' ? entity.name : (entity as string | undefined);
  }
}

function settingsOf(
  options: RelationalSerializerOptions,
  config: ApplicationConfig,
  host: HttpAdapterHost,
): EnvironmentOptions['settings'] {
  const { actions = [], limits = {}, unknownFields = 'reject', baseUrl } = options;
  const given = Object.entries(limits).filter(([, limit]) => limit !== undefined);

  return {
    actions: [...new Set([...STANDARD_ACTIONS, ...actions])],
    limits: { ...DEFAULT_LIMITS, ...Object.fromEntries(given) },
    unknownFields,
    namer: namerOf(options.naming),
    links: linksOf(config, baseUrl),
    urlColumns: [],
    maxParamLength: () => maxParamLengthOf(host),
    onChange: options.onChange
      ? blaming<ChangeListener>(
          (changes, context) => options.onChange!(changes, context),
          "the module's `onChange`",
        )
      : undefined,
  };
}

function dataSourcesOf(
  { dataSource: chosen }: RelationalSerializerOptions,
  discovery: DiscoveryService,
): DataSource[] {
  if (typeof chosen === 'object') return [chosen];
  const token = getDataSourceToken(chosen);
  const providers = discovery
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

  return [...new Set(all.map(({ instance }) => instance as DataSource))];
}

type Token = Parameters<SerializerContext['get']>[0];

/** What `context.get` gives. Nest can only make a scoped provider asynchronously, so for one it says how. */
function getProvider<T>(moduleRef: ModuleRef, token: Token): T {
  const name = typeof token === 'function' ? token.name : String(token);
  // Some versions of Nest would hand out an empty stand-in for a provider that is scoped by what it injects.
  if (moduleRef.introspect(token as Type).scope === Scope.DEFAULT)
    return moduleRef.get<T>(token as Type, { strict: false });
  throw new SerializerConfigError(
    `context.get(${name})`,
    'the provider is request-scoped or transient, or injects one that is request-scoped, so it has no one instance',
    `Read \`context.request\` or \`context.user\` instead, or in an async callback use \`await context.get(ModuleRef).resolve(${name}, ContextIdFactory.getByRequest(context.request), { strict: false })\``,
  );
}
