import type { Column } from '../../../db/schema/column.js';
import type { RelationMetadata } from '../../../db/schema/metadata.js';
import { plansOfEveryKind } from '../../../plan/access/field-access.js';
import type { BoundDto, Content, Field, RelationContent } from '../../../plan/model/plan.js';
import { groupBy } from '../../../values/objects.js';

/** Some fields, each inside the one before, that show the start of an entity's path. */
export interface FieldWay {
  /** All whose rules apply, which includes a variant's field of the same name. */
  readonly fields: readonly Field[];
  readonly steps: readonly RelationContent[];
  /** How many relations of the path they show, and one more if they show its column too. */
  readonly length: number;
}

const NO_WAY: FieldWay = { fields: [], steps: [], length: 0 };

/** The ways in which a DTO shows the most of a path. Their fields' rules are the rules of that path. */
export function longestWays(
  boundDto: BoundDto,
  action: string,
  relations: readonly RelationMetadata[],
  column: Column,
): FieldWay[] {
  const ways = waysFrom(boundDto, action, relations, column);
  const most = Math.max(0, ...ways.map(({ length }) => length));
  return most === 0 ? [NO_WAY] : ways.filter(({ length }) => length === most);
}

function waysFrom(
  ...[boundDto, action, relations, column]: Parameters<typeof longestWays>
): FieldWay[] {
  const all = plansOfEveryKind(boundDto, action).flatMap((plan) => [
    ...plan.fields,
    ...plan.omitted,
  ]);
  return [...groupBy(all, ({ name }) => name).values()].flatMap((fields) =>
    fields
      .flatMap(({ content }) => waysThrough(content, action, relations, column))
      .map((way) => ({ ...way, fields: [...fields, ...way.fields] })),
  );
}

function waysThrough(
  content: Content,
  action: string,
  relations: readonly RelationMetadata[],
  column: Column,
): FieldWay[] {
  if (content.kind === 'group') return waysFrom(content.boundDto, action, relations, column);
  const value = content.kind === 'document' ? content.value : content;
  if (value.kind === 'value') {
    const isColumn = relations.length === 0 && value.column?.name === column.name;
    return isColumn ? [{ ...NO_WAY, length: 1 }] : [];
  }
  if (content.kind !== 'relation') return [];
  // A relation shows the foreign key that it is stored in.
  const [{ fromColumns, relation }] = content.relationQuery.joins;
  if (relations.length === 0 && relation?.isWithJoinColumn && content.relations.length === 1)
    return fromColumns.some(({ name }) => name === column.name) ? [{ ...NO_WAY, length: 1 }] : [];
  if (content.relations.some((one, at) => one !== relations[at])) return [];
  const { length } = content.relations;
  const below = waysThrough(
    content.expanded ?? content.item,
    action,
    relations.slice(length),
    column,
  );
  return [NO_WAY, ...below].map((way) => ({
    ...way,
    steps: [content, ...way.steps],
    length: length + way.length,
  }));
}
