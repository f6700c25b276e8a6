import type { EntityTarget, ObjectLiteral } from 'typeorm';
import type { ChangeListener } from '../../decorators/changes.js';
import type { SerializerContext } from '../../decorators/context.js';
import type { Schema, Table } from '../../db/schema/table.js';
import type { Memoized } from '../../values/memo.js';
import { sameValue } from '../../values/objects.js';
import type { Actions } from './actions.js';
import type { SerializerLimits } from './limits.js';
import type { Namer } from './naming.js';
import type { BoundDto } from './plan.js';

/** Turns routes into the URLs that clients see, and back. */
export interface Links {
  toUrl(route: string): string;
  /** The routes that a URL may stand for. None, if it is not this app's. */
  toRoutes(url: string, context: SerializerContext): string[];
}

/** A column whose values name rows in URLs. */
export interface UrlColumn {
  readonly entity: EntityTarget<ObjectLiteral>;
  /** The column's property. With none, it is the primary key. */
  readonly property?: string;
  /** The fixed routes beside those of the rows, which would take the URL of a row with such a key. */
  readonly words: readonly string[];
}

/** Notes that a column names rows in URLs. */
export function addUrlColumn(
  { urlColumns }: Pick<Settings, 'urlColumns'>,
  column: UrlColumn,
): void {
  const isSame = ({ entity, property, words }: UrlColumn): boolean =>
    entity === column.entity && property === column.property && sameValue(words, column.words);
  if (!urlColumns.some(isSame)) urlColumns.push(column);
}

/** What the module's options come to. */
export interface Settings {
  /** The standard actions and the module's own. A toggle's is not among them, as it writes no field. */
  readonly actions: Actions;
  readonly limits: SerializerLimits;
  readonly unknownFields: 'reject' | 'ignore';
  readonly namer: Namer;
  readonly links: Links;
  /** Resources and `@Hyperlinked` fields add to this. */
  readonly urlColumns: UrlColumn[];
  /** The longest route parameter that the app's router takes. */
  readonly maxParamLength: () => number;
  readonly onChange?: ChangeListener;
  /** Every sound DTO of a database's entities. It is the same list until another DTO is declared. */
  readonly dtosIn: (schema: Schema) => readonly BoundDto[] & Memoized;
}

/** Every sound DTO of a table's entity. */
export function dtosOf({ dtosIn }: Settings, table: Table): BoundDto[] {
  return dtosIn(table.schema).filter((boundDto) => boundDto.table === table);
}
