import { Row } from '../../../../db/entities/row.js';
import { storedForms } from '../../../../db/sql/stored-values.js';
import { notFound, notFoundAt, validationError } from '../../../../errors.js';
import { type Operation, tableOf } from '../../../../plan/operation.js';
import { Issues } from '../../../../values/issues.js';
import { type AnyObject, groupBy, isNil, own } from '../../../../values/objects.js';
import { isUnsafeInteger } from '../../../../values/types/parse-numbers.js';
import { assertWithinLimits } from '../../../../write/input/body-limits.js';
import { isObjectBody, notAnObject } from '../../../../write/input/read-row.js';
import { itemsOf } from '../../../../write/input/validate-plain.js';
import { canFindUnderLock } from '../../../../write/lock/lock-target.js';
import type { RouteRequest } from '../../../route-request.js';
import type { BulkKeys, NamedRow } from '../../../routes/bulk-keys.js';
import { findByKeys, type NamedKey, namedKeys } from '../../../routes/named-keys.js';
import { keySpellings } from '../../keys.js';
import type { UrlKeyShape } from '../../url-key.js';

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
    const found = trusted || (await findByKeys(operation, keys, texts, this.request.within));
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
    const bodies = (body as AnyObject[]).map((item) =>
      keys.reduce((all, { name }) => {
        const { [name]: _key, ...rest } = all;
        return rest;
      }, item),
    );
    return { rows: found as Row[], bodies };
  }

  async inQuery(operation: Operation, findsEach = false): Promise<NamedRow[]> {
    const { query, route } = this.request;
    const keys = namedKeys(operation.boundDto, this.lookup, operation.settings);
    const isDelete = route.method === 'DELETE';
    const known = [
      ...keys.map(({ name }) => name),
      'dryRun',
      ...(isDelete ? [] : ['fields', 'expand']),
      ...(route.list.otherParams ?? []),
    ];
    const unknown = [...query.keys()].find((name) => !known.includes(name));
    if (unknown !== undefined)
      throw validationError(
        [unknown],
        'unknown_field',
        `is no key, and rows are never ${isDelete ? 'deleted' : 'changed'} by filter`,
      );
    const lists = keys.map(({ name }) => query.getAll(name));
    const count = Math.max(1, ...lists.map(({ length }) => length));
    const short = keys.find((_, at) => lists[at].length < count || lists[at].includes(''));
    if (short) throw validationError([short.name], 'required', 'is required, once for each row');
    assertWithinLimits({ [keys[0].name]: lists[0] }, operation.settings.limits);
    const texts = lists[0].map((_, at) => lists.map((list) => list[at]));
    const found =
      (!findsEach && this.rowsToLock(operation, keys, texts)) ||
      (await findByKeys(operation, keys, texts, this.request.within));
    const named = found.map((row, index) => {
      const key = keys.map(({ name }, at) => `${name} ${texts[index][at]}`).join(' and ');
      if (row) return { row, index, key };
      throw findsEach
        ? notFoundAt([index], `no ${tableOf(operation).label} has ${key}`)
        : notFound();
    });
    return [...groupBy(named, ({ row }) => row.identity()).values()].map(([first]) => first);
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
}
