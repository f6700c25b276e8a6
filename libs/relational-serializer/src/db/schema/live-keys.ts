import type { Column } from './column.js';
import type { Table, UniqueKey } from './table.js';

/** How a generated column may say what it holds while `deleted` is null, in the form that `plain` gives. */
const WHILE_LIVE = [
  /^ifdeletedisnull,([^,]+),.+$/,
  /^ifisnulldeleted,([^,]+),.+$/,
  /^ifdeletedisnotnull,.+,([^,]+)$/,
  /^casewhendeletedisnullthen(.+?)(?:else.+)?end$/,
  /^(?:ifnull|coalesce)deleted,([^,]+)$/,
  /^(?:nullif)?(?:deletedisnull|isnulldeleted)()(?:,0|,false)?$/,
];
const CONSTANT = /^(|\d+|true|'[^']*')$/;

/**
 * The keys that no two live rows share, although a soft-deleted row may repeat them. A partial index
 * says so, or where there is none a unique key over a generated column.
 */
export function liveUniqueKeysOf(table: Table): UniqueKey[] {
  const { deleteDate, partialUniqueKeys, uniqueKeys } = table;
  if (!deleteDate) return [];
  const deleted = plain(deleteDate.metadata.databaseName);
  const standsFor = (column: Column): Column[] => {
    const expression = plain(column.metadata.asExpression ?? '').replaceAll(deleted, 'deleted');
    const value = WHILE_LIVE.map((form) => form.exec(expression)).find(Boolean)?.[1];
    if (value === undefined) return [column];
    if (CONSTANT.test(value)) return [];
    return [table.columns.find(({ metadata }) => plain(metadata.databaseName) === value) ?? column];
  };
  const generated = uniqueKeys.flatMap(({ name, columns }) => {
    const live = columns.flatMap(standsFor);
    return live.length > 0 && columns.some((column) => !live.includes(column))
      ? { name, columns: live }
      : [];
  });
  return [
    ...partialUniqueKeys.filter(({ where }) => plain(where) === `${deleted}isnull`),
    ...generated,
  ];
}

/** SQL in lower case, with no spaces, brackets or quotes around names. */
function plain(text: string): string {
  return text.toLowerCase().replace(/[\s()"`[\]]/g, '');
}
