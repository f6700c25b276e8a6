import type { Column } from '../../db/schema/column.js';
import { isSqlExpression } from '../../db/sql/fragment.js';
import { SerializerConfigError } from '../../errors.js';
import { type Formatter, toJson } from '../../values/format.js';
import { isObject, listOf, own } from '../../values/objects.js';
import { mayBeShown, plansOfEveryKind } from '../access/field-access.js';
import type { Actions } from '../model/actions.js';
import { type BoundDto, type Content, type Field, urlValues } from '../model/plan.js';
import { columnContent } from './content/value.js';

/** The keys of a JSON value that are shown. `true` stands for all of a value. */
export type ShownKeys = true | Map<string, ShownKeys>;

/** The columns of one data source that some field can show to some user, and how much of each. */
export class ShownColumns {
  private readonly seen = new Set<BoundDto>();
  // The tables of one inheritance tree each have columns of their own, so names are compared.
  private readonly keys = new Map<string, ShownKeys>();
  private readonly codecs = new Map<string, Formatter | undefined>();

  constructor(private readonly actions: Actions) {}

  /** Takes in the fields of a DTO and of those it nests. One that cannot be planned shows nothing. */
  include(boundDto: BoundDto): void {
    if (this.seen.has(boundDto)) return;
    this.seen.add(boundDto);
    for (const field of this.fieldsOf(boundDto)) this.add(field.content);
  }

  /** Whether any field can show a column. */
  has(column: Column): boolean {
    return this.keys.has(nameOf(column));
  }

  /** A column's value as JSON, without what no field shows of it. It is `undefined` if that is all. */
  show(column: Column, value: unknown): unknown {
    const name = nameOf(column);
    const keys = column.isKey || this.keys.get(name);
    if (!keys || value === undefined || isSqlExpression(value)) return undefined;
    if (!this.codecs.has(name)) this.codecs.set(name, columnContent(name, column).format);
    const format = this.codecs.get(name);
    return pick(toJson(format && value !== null ? format(value) : value, name), keys);
  }

  private fieldsOf(boundDto: BoundDto): Field[] {
    try {
      const plans = this.actions.flatMap((action) => plansOfEveryKind(boundDto, action));
      for (const { table, variants } of plans)
        if (variants) this.keys.set(nameOf(table!.discriminator!), true);
      return plans
        .flatMap(({ fields }) => fields)
        .filter((field) => mayBeShown(field) && !field.transformOutput);
    } catch (error) {
      if (error instanceof SerializerConfigError) return [];
      throw error;
    }
  }

  private add(content: Content): void {
    if (content.kind === 'group') this.include(content.boundDto);
    if (content.kind === 'url') urlValues(content.template).forEach((value) => this.add(value));
    if (content.kind === 'relation')
      [content.item, ...listOf(content.expanded)].forEach((inner) => this.add(inner));
    // A list shows its order.
    if (content.kind === 'relation' && content.relationQuery.position)
      this.keys.set(nameOf(content.relationQuery.position), true);
    const value = content.kind === 'document' ? content.value : content;
    if (value.kind !== 'value' || !value.column) return;
    const name = nameOf(value.column);
    if (value.type.isCustom && value.storage === 'column') this.codecs.set(name, value.format);
    const inside = value.path.slice(value.column.path.length);
    this.keys.set(name, merged(this.keys.get(name), under(inside, this.keysOf(content))));
  }

  private keysOf(content: Content, above: readonly BoundDto[] = []): ShownKeys {
    if (content.kind !== 'document') return true;
    const { boundDto } = content;
    let keys: ShownKeys = new Map();
    for (const { content: inner } of above.includes(boundDto) ? [] : this.fieldsOf(boundDto)) {
      const value = inner.kind === 'document' ? inner.value : inner;
      if (value.kind === 'value')
        keys = merged(keys, under(value.path, this.keysOf(inner, [...above, boundDto])));
    }
    return keys;
  }
}

function nameOf({ tableName, name }: Column): string {
  return `${tableName}.${name}`;
}

function under(path: readonly string[], keys: ShownKeys): ShownKeys {
  return path.reduceRight((inner, key) => new Map([[key, inner]]), keys);
}

function merged(known: ShownKeys | undefined, more: ShownKeys): ShownKeys {
  if (known === true || more === true) return true;
  const all = new Map(known);
  for (const [key, inner] of more) all.set(key, merged(all.get(key), inner));
  return all;
}

function pick(json: unknown, keys: ShownKeys): unknown {
  if (keys === true || json === null) return json;
  if (Array.isArray(json)) return json.map((item) => pick(item, keys) ?? null);
  if (!isObject(json)) return undefined;
  const entries = [...keys].map(([key, inner]) => [key, pick(own(json, key), inner)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
