import { failureOf, isAppsError } from '../db/database-error.js';
import type { Failure } from '../db/dialects/dialect.js';
import type { Column } from '../db/schema/column.js';
import { liveUniqueKeysOf } from '../db/schema/live-keys.js';
import type { Table } from '../db/schema/table.js';
import { isSqlExpression } from '../db/sql/fragment.js';
import { refusedCellOf } from '../db/statements/refused-value.js';
import {
  Conflict,
  forbidden,
  SerializerConfigError,
  type SerializerValidationException,
  validationError,
  withCause,
  WriteContention,
} from '../errors.js';
import { writersOf } from '../plan/access/shared-columns.js';
import type { Plan } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import type { BodyPath } from '../values/issues.js';
import { groupBy, isNil } from '../values/objects.js';
import { bodyPathOf } from './model/column-paths.js';
import type { Draft } from './model/draft.js';
import { problemOfFailure } from './model/named-constraints.js';
import type { WriteContext } from './model/write-context.js';

const REASONS: Record<
  Exclude<Failure['kind'], 'deadlock' | 'lock_timeout' | 'policy' | 'trigger'>,
  [code: string, message: string]
> = {
  unique: ['unique', 'is already taken'],
  foreign_key: ['does_not_exist', 'names a row that does not exist'],
  not_null: ['required', 'is required'],
  check: ['invalid', 'breaks a rule of the database'],
  max_length: ['max_length', 'is too long for the database'],
  out_of_range: ['out_of_range', 'is outside the range that the database stores'],
  invalid: ['invalid', 'holds a value that the database cannot store'],
};

/** The database refused a statement because of the client's data. */
export class RejectedStatement extends Error {
  constructor(
    /** The answer, as far as the database's own error tells. */
    readonly answer: SerializerValidationException,
    /** Whether another write may have caused it since the checks ran. */
    readonly isRace: boolean,
    cause: unknown,
  ) {
    super(answer.message, { cause });
    withCause(answer, cause);
  }
}

/** The answer to a row that a policy or a trigger does not allow. It repeats nothing that they said. */
export function refusedByDatabase(
  kind: 'policy' | 'trigger',
  bodyPaths: readonly BodyPath[],
  cause: unknown,
  table?: Table,
): Error {
  const path = bodyPaths.length > 0 ? commonPath(bodyPaths) : [];
  const change = table ? `this change to a ${table.label}` : 'this change';
  return kind === 'policy'
    ? withCause(forbidden(path, `this user may not make ${change}`, table?.label), cause)
    : new Conflict(`the database refused ${change}`, cause, 'protected', path);
}

async function withDatabaseErrors<T>(
  write: WriteContext,
  statement: () => Promise<T>,
  /** The rows that it writes, if it writes any. */
  written: { table: Table; bodyPaths: () => readonly BodyPath[] } | undefined,
  explain: (kind: keyof typeof REASONS, names: string[], error: unknown) => unknown,
  drafts: readonly Draft[] = [],
): Promise<T> {
  try {
    return await statement();
  } catch (error) {
    const failure = failureOf(write.session.schema, error);
    if (!failure || isAppsError(error)) throw error;
    if (failure.kind === 'deadlock' || failure.kind === 'lock_timeout') throw error;
    for (const [plan, alike] of groupBy(drafts, ({ input }) => input?.plan)) {
      const named = problemOfFailure(plan, error);
      if (!named) continue;
      const paths = drafts.map(({ bodyPath }) =>
        named.path.reduce((at, key) => at.at(key), bodyPath),
      );
      const path = commonPath(alike.length === drafts.length ? paths : written!.bodyPaths());
      throw new RejectedStatement(
        validationError(path, named.code, named.message),
        failure.kind === 'unique',
        error,
      );
    }
    if (failure.kind === 'policy' || failure.kind === 'trigger')
      throw written
        ? refusedByDatabase(failure.kind, written.bodyPaths(), error, written.table)
        : error;
    throw explain(failure.kind, failure.names, error);
  }
}

/** Runs a read whose parameters are the client's. `blamed` gives the values that an error may be about. */
export function withLookupErrors<T>(
  write: WriteContext,
  blamed: (error: unknown) => readonly BodyPath[],
  statement: () => Promise<T>,
): Promise<T> {
  return withDatabaseErrors(write, statement, undefined, (kind, _, error) => {
    return new RejectedStatement(
      validationError(commonPath(blamed(error)), ...REASONS[kind]),
      false,
      error,
    );
  });
}

/** Runs a delete. */
export function withDeleteErrors(
  write: WriteContext,
  table: Table,
  bodyPaths: readonly BodyPath[],
  statement: () => Promise<void>,
): Promise<void> {
  const written = { table, bodyPaths: () => bodyPaths };
  return withDatabaseErrors(write, statement, written, (kind, _names, error) => {
    if (kind !== 'foreign_key' && kind !== 'not_null' && kind !== 'check') return error;
    const message = `other rows still need a ${table.label} that would be deleted`;
    return new RejectedStatement(
      validationError(commonPath(bodyPaths), 'protected', message),
      false,
      error,
    );
  });
}

/** Runs an insert or update of some rows of one table. */
export function withSaveErrors(
  write: WriteContext,
  drafts: readonly Draft[],
  statement: () => Promise<unknown>,
): Promise<unknown> {
  const [first] = drafts;
  const { table } = first;
  const written = { table, bodyPaths: () => drafts.map(({ bodyPath }) => bodyPath) };
  return withDatabaseErrors(
    write,
    statement,
    written,
    (kind, names, error) => {
      const columns = columnsAtFault(table, names);
      const isJoinRow =
        !first.input &&
        columns.length > 1 &&
        columns.every(({ metadata }) => metadata.referencedColumn);
      if (kind === 'unique' && isJoinRow) return new WriteContention();
      const refused = drafts.filter((draft) => draft === refusedCellOf(error)?.row);
      const bodyPaths = (refused.length > 0 ? refused : drafts).map(
        (draft) => bodyPathOf(draft, columns) ?? draft.bodyPath,
      );
      if (
        kind === 'not_null' &&
        first.input &&
        columns.length > 0 &&
        !hasWriter(first.input.plan, columns)
      ) {
        return new SerializerConfigError(
          first.input.plan.dto.name,
          `nothing gives ${table.label}.${columns[0].property} the value that it needs`,
          'Add a field for it, or use @FromContext, `set`, `beforeSave` or a column default',
        );
      }
      if (!isCausedByClient(kind, drafts, columns)) return error;
      const isRace = kind === 'unique' || kind === 'foreign_key';
      return new RejectedStatement(
        validationError(commonPath(bodyPaths), ...REASONS[kind]),
        isRace,
        error,
      );
    },
    drafts,
  );
}

/** The columns behind the names that a database's error gives: their own, or a unique key's. */
export function columnsAtFault(table: Table, names: readonly string[]): readonly Column[] {
  return (
    [...liveUniqueKeysOf(table), ...table.uniqueKeys].find(({ name }) => names.includes(name))
      ?.columns ?? table.columns.filter(({ metadata }) => names.includes(metadata.databaseName))
  );
}

/** Runs a statement that brings a tree's own columns or closure table into line. */
export function withTreeErrors(
  write: WriteContext,
  table: Table,
  statement: () => Promise<void>,
): Promise<void> {
  const written = { table, bodyPaths: () => [] };
  return withDatabaseErrors(write, statement, written, (kind, _names, error) => {
    if (kind !== 'max_length') return error;
    const message = `a ${table.label} would be too deep in its tree for the database to store its path`;
    return new RejectedStatement(validationError([], 'max_length', message), false, error);
  });
}

/** Whether the client's values can have caused a failure. If not, it is the server's: a 500. */
function isCausedByClient(
  kind: keyof typeof REASONS,
  drafts: readonly Draft[],
  columns: readonly Column[],
): boolean {
  // A counter has run out, or lags behind the stored keys.
  const isCounter = (column: Column): boolean =>
    (column.metadata.isGenerated || column.metadata.isVersion) &&
    !drafts.some(({ entries }) => entries.some(({ field }) => field.writes.includes(column)));
  if (columns.length > 0 && columns.every(isCounter)) return false;
  // A hook may derive a unique or checked value from the client's, as it does a slug from a title.
  if (kind === 'unique' || kind === 'check') return true;
  const isServers = (draft: Draft, column: Column): boolean => {
    const sent = draft.entries.findLast(({ field }) => field.writes.includes(column));
    if (!sent)
      return (
        draft.input !== undefined &&
        draft.get(column) !== undefined &&
        !column.metadata.referencedColumn
      );
    if (sent.relation) return false;
    return Boolean(sent.fromServer) || !column.same(sent.value, draft.get(column));
  };
  // A trigger has failed if the column is not one of this table's.
  if (kind === 'not_null')
    return columns.some((column) =>
      drafts.some((draft) => isNil(draft.get(column)) && !isServers(draft, column)),
    );
  if (columns.length > 0)
    return drafts.some((draft) => columns.some((column) => !isServers(draft, column)));
  // PostgreSQL names no column for a value that does not fit, so the server's values are examined.
  return !drafts.some((draft) =>
    draft.table.columns.some(
      (column) => isServers(draft, column) && !fits(column, draft.get(column)),
    ),
  );
}

function fits({ type, hasTransformer }: Column, value: unknown): boolean {
  if (hasTransformer || isNil(value) || isSqlExpression(value)) return true;
  if (type.kind === 'text') return [...String(value)].length <= (type.maxLength ?? Infinity);
  return type.kind !== 'integer' || (Number(value) >= type.min && Number(value) <= type.max);
}

/** Turns a deferred constraint or trigger, which fails only at the commit, into a refusal. */
export function deferredFailure(
  { boundDto, settings }: Operation,
  error: unknown,
  isOneRow: boolean,
): unknown {
  const { schema } = boundDto.table!;
  const kind = failureOf(schema, error)?.kind;
  if (!kind || kind === 'deadlock' || kind === 'lock_timeout') return error;
  if ((error as { query?: string }).query !== 'COMMIT') return error;
  // The database does not say which row is at fault, so only a single row's own constraint has a path.
  for (const dto of [boundDto, ...settings.dtosIn(schema)]) {
    const named = problemOfFailure(dto.plan(['update']), error);
    const path = named && isOneRow && dto === boundDto ? [...named.path] : [];
    if (named)
      return new RejectedStatement(validationError(path, named.code, named.message), false, error);
  }
  return kind === 'policy' || kind === 'trigger'
    ? refusedByDatabase(kind, [], error)
    : new RejectedStatement(validationError([], ...REASONS[kind]), true, error);
}

/** Whether a plan has a field for any of some columns, be it one that the client may not know of. */
function hasWriter(plan: Plan, columns: readonly Column[]): boolean {
  return writersOf(plan).some(
    (writer) => !writer.isOmitted && writer.columns.some((column) => columns.includes(column)),
  );
}

/** One statement carries many rows, and the database does not say which was at fault. */
function commonPath(bodyPaths: readonly BodyPath[]): (string | number)[] {
  return bodyPaths
    .map(({ segments }) => segments)
    .reduce((common, path) => {
      const split = common.findIndex((key, index) => key !== path[index]);
      return split < 0 ? common : common.slice(0, split);
    });
}
