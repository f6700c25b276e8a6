import type { DataSource, EntityManager } from 'typeorm';
import type { SerializerChange } from '../../decorators/changes.js';
import type {
  ActionName,
  SerializerContext,
  SerializerRequest,
  SerializerUser,
} from '../../decorators/context.js';
import type { SerializerRefusal } from '../../errors.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import type { FieldNaming } from '../../plan/model/naming.js';
import type { PagingOptions } from '../../read/list/list-options.js';
import type { ConventionName } from '../conventions/convention.js';
import type { EnvelopeOptions } from '../response/envelope.js';

/** Options of `RelationalSerializerModule`. */
export interface RelationalSerializerOptions {
  /** Finds the current user. The default is `request.user`. */
  user?(
    request: SerializerRequest,
  ): SerializerUser | undefined | Promise<SerializerUser | undefined>;
  /** The data source to use, or its name. The default is whichever one of the app's has the entity. */
  dataSource?: string | DataSource;
  /**
   * Chooses the manager that an operation runs on, such as the current transaction's or the
   * tenant's. It is asked anew for each operation, and a call's own `manager` wins.
   *
   * @example
   * manager: () => txHost.tx
   */
  manager?(
    request: SerializerRequest | undefined,
  ): EntityManager | undefined | Promise<EntityManager | undefined>;
  /**
   * Sends reads to the replicas of TypeORM's `replication`. A write, its checks and its response
   * stay on the primary, as does a route or a call with `usePrimary: true`.
   */
  replicas?: boolean;
  /**
   * Whether repeated statements are prepared on PostgreSQL and `sqlite3`. By default they are, unless a connection
   * pooler is in between. Set `true` for one that keeps them, as PgBouncer with `max_prepared_statements` does.
   */
  preparedStatements?: boolean;
  /** The names of custom actions. Listing them is what lets a misspelt one fail at boot. */
  actions?: readonly ActionName[];
  /**
   * How clients spell the names of fields, in bodies, responses and query strings. Options in code
   * still name properties, and a name from `@Expose` wins.
   *
   * @example
   * naming: 'snake_case'
   */
  naming?: FieldNaming;
  /** What to do with a key or a list parameter that nothing declares. The default is `reject`. */
  unknownFields?: 'reject' | 'ignore';
  /** Bounds on what a client can make the server hold. */
  limits?: Partial<SerializerLimits>;
  /**
   * Runs once for each write that changed something, in its transaction and after `afterSave`. If it
   * throws, nothing is stored.
   *
   * @example
   * onChange: (changes, { manager, user }) => manager.insert(AuditEntry, { userId: user?.id, changes })
   */
  onChange?(changes: SerializerChange[], context: SerializerContext): unknown;
  /**
   * Makes the error to throw for every request that the library turns down.
   *
   * @example
   * errorFactory: problemDetails
   */
  errorFactory?(refusal: SerializerRefusal): Error;
  /** How clients spell their requests, unless a route says. `json-server` is what react-admin and Refine speak. */
  convention?: ConventionName;
  /** The keys that bodies and responses are wrapped in, unless a route has its own. */
  envelope?: EnvelopeOptions;
  /** How lists are paged, as far as a route does not say otherwise. */
  paging?: PagingOptions;
  /**
   * Keys the cursors and ETags that depend on a value which the user may not read. An app with such a route does not start without it.
   */
  secret?: string;
  /** The app's public address, such as `https://api.example.com`. Without it URLs are paths. */
  baseUrl?: string;
}

/** The injection token of the module's options. */
export const OPTIONS = 'relational-serializer:options';

/**
 * The token under which the interceptor gets the runtime. Nest prints a token that it cannot
 * resolve, so the token is the remedy.
 */
export const RUNTIME =
  'RelationalSerializerModule: import its forRoot(), or in a unit test call overrideInterceptor(RelationalSerializerInterceptor)';
