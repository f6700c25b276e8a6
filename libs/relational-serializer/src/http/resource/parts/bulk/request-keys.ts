import { notFound, validationError } from '../../../../errors.js';
import { assertWithinLimits } from '../../../../write/input/body-limits.js';
import { Issues } from '../../../../values/issues.js';
import { isObjectBody, notAnObject } from '../../../../write/input/read-row.js';
import { itemsOf } from '../../../../write/input/validate-plain.js';
import { inScope } from '../../../../read/find.js';
import type { RouteRequest } from '../../../route-request.js';
import type { BulkKeys } from '../../../routes/bulk-keys.js';
import { failureOf } from '../../../../db/database-error.js';
import { Row } from '../../../../db/entities/row.js';
import type { Column } from '../../../../db/schema/column.js';
import { storedForms } from '../../../../db/sql/stored-values.js';
import { whereToCondition } from '../../../../db/sql/where-to-condition.js';
import { ownColumns } from '../../../../db/statements/keyed-query.js';
import { assignRecord } from '../../../../db/statements/read-back.js';
import { selectByKeys } from '../../../../db/statements/select.js';
import { columnsOf } from '../../../../plan/model/owned-key.js';
import type { BoundDto } from '../../../../plan/model/plan.js';
import type { Settings } from '../../../../plan/model/settings.js';
import { type Operation, tableOf } from '../../../../plan/operation.js';
import { type AnyObject, groupBy, isNil, own } from '../../../../values/objects.js';
import { isUnsafeInteger } from '../../../../values/types/parse-numbers.js';
import { canFindUnderLock } from '../../../../write/lock/lock-target.js';
import { keyColumns, keySpellings } from '../../keys.js';
import type { UrlKeyShape } from '../../url-key.js';

/** One column of the key that names a row, under the name that clients know it by. */
interface NamedKey {
  readonly name: string;
  readonly column: Column;
}

/** The key of a resource's rows. A column goes by the name of its field, or else of its property. */
export function namedKeys(
  boundDto: BoundDto,
  lookup: UrlKeyShape['lookup'],
  { namer }: Settings,
): NamedKey[] {
  const { fields } = boundDto.plan(['update']);
  return keyColumns(boundDto, lookup).map((column) => ({
    name:
      fields.find((field) => field.content.kind === 'value' && columnsOf(field).includes(column))
        ?.name ?? namer(column.property, boundDto.dto.name),
    column,
  }));
}

/** The keys of one request for a bulk edit. */
export class RequestKeys implements BulkKeys {
  constructor(
    private readonly request: RouteRequest,
    private readonly lookup: UrlKeyShape['lookup'],
  ) {}

  async inBody(
    operation: Operation,
    body: unknown,
    findsEach = false,
  ): Promise<{ rows: Row[]; bodies: unknown[] }> {
    if (!Array.isArray(body)) throw validationError([], 'invalid', 'expected a list');
    assertWithinLimits(body, operation.settings.limits);
    const keys = namedKeys(operation.boundDto, this.lookup, operation.settings);
    const issues = new Issues();
    const items = itemsOf(body);
    const texts = items.map(({ sent, bodyPath }) => {
      if (!isObjectBody(sent)) return void issues.report(bodyPath, notAnObject(sent));
      return keys.map(({ name }) => {
        const value = own(sent, name);
        if (isNil(value)) issues.add(bodyPath.at(name), 'required', 'is required');
        // A larger number has lost digits, and may name another row.
        return typeof value === 'object' || isUnsafeInteger(value) ? undefined : String(value);
      });
    });
    const trusted = !findsEach && !issues.any && this.rowsToLock(operation, keys, texts);
    const found = trusted || (await this.find(operation, keys, texts));
    const seen = new Set<unknown>();
    const { label } = tableOf(operation);
    items.forEach(({ bodyPath }, at) => {
      const row = found[at];
      if (bodyPath.hasIssues) return;
      if (!row) issues.add(bodyPath, 'does_not_exist', `no ${label} has this key`);
      else if (seen.has(row.identity()))
        issues.add(bodyPath, 'duplicate', `this ${label} is given twice`);
      seen.add(row?.identity());
    });
    issues.throwIfAny();
    const isKey = (name: string): boolean => keys.some((key) => key.name === name);
    const bodies = (body as AnyObject[]).map((item) =>
      Object.fromEntries(Object.entries(item).filter(([name]) => !isKey(name))),
    );
    return { rows: found as Row[], bodies };
  }

  async inQuery(operation: Operation): Promise<Row[]> {
    const { query, route } = this.request;
    const keys = namedKeys(operation.boundDto, this.lookup, operation.settings);
    const known = [...keys.map(({ name }) => name), 'dryRun', ...(route.list.otherParams ?? [])];
    const unknown = [...query.keys()].find((name) => !known.includes(name));
    if (unknown !== undefined)
      throw validationError(
        [unknown],
        'unknown_field',
        'is no key, and rows are never deleted by filter',
      );
    const lists = keys.map(({ name }) => query.getAll(name));
    const count = Math.max(1, ...lists.map(({ length }) => length));
    const short = keys.find((_, at) => lists[at].length < count || lists[at].includes(''));
    if (short) throw validationError([short.name], 'required', 'is required, once for each row');
    assertWithinLimits({ [keys[0].name]: lists[0] }, operation.settings.limits);
    const texts = lists[0].map((_, at) => lists.map((list) => list[at]));
    const found =
      this.rowsToLock(operation, keys, texts) ?? (await this.find(operation, keys, texts));
    if (found.includes(undefined)) throw notFound();
    return [...groupBy(found as Row[], (row) => row.identity()).values()].map(([row]) => row);
  }

  /** A row for each key, where the keys alone tell the rows apart and the write's lock can find them. */
  private rowsToLock(
    operation: Operation,
    keys: readonly NamedKey[],
    texts: readonly (readonly (string | undefined)[] | undefined)[],
  ): Row[] | undefined {
    const table = tableOf(operation);
    const [{ column }] = keys;
    const isPlain =
      keys.length === 1 &&
      table.primary.length === 1 &&
      column === table.primary[0] &&
      column.exact;
    if (!isPlain || !canFindUnderLock(operation, Object.keys(this.request.within).length > 0))
      return undefined;
    const rows = new Map<unknown, Row>();
    for (const parts of texts) {
      const [key] = keySpellings([column], parts!);
      if (!key || storedForms(column, key[0]).length !== 1) return undefined;
      const row = new Row(table, {});
      row.set(column, key[0]);
      rows.set(row.identity(), row);
    }
    return rows.size === texts.length ? [...rows.values()] : undefined;
  }

  /** The row of each key, as the route for one row would find it. The database says which that is. */
  private async find(
    operation: Operation,
    keys: readonly NamedKey[],
    texts: readonly (readonly (string | undefined)[] | undefined)[],
  ): Promise<(Row | undefined)[]> {
    const table = tableOf(operation);
    const columns = keys.map(({ column }) => column);
    const spellings = texts.map((parts) => (parts ? keySpellings(columns, parts) : []));
    const plan = operation.boundDto.plan([operation.context.action]);
    const visible = await inScope(operation, plan, whereToCondition(table, this.request.within));
    const query = {
      table,
      keyColumns: ownColumns(columns),
      conditions: [visible],
      columns: table.primary,
    };
    const { records, of } = await selectByKeys(operation.session!, query, spellings.flat()).catch(
      (error: unknown) => {
        const kind = failureOf(table.schema, error)?.kind;
        if (kind !== 'invalid' && kind !== 'out_of_range') throw error;
        throw validationError([], 'invalid', 'holds a key that the database cannot compare');
      },
    );
    let next = 0;
    return spellings.map(({ length }) => {
      const [at] = of.slice(next, (next += length)).flat();
      if (at === undefined) return undefined;
      const row = new Row(table, {});
      assignRecord(row, table.primary, records[at]);
      return row;
    });
  }
}
