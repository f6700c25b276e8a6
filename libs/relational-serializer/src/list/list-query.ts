import { In, LessThan, LessThanOrEqual, MoreThan, MoreThanOrEqual } from 'typeorm';
import { Issues, BodyPath } from '../input/issues.js';
import type { Search } from '../load/find.js';
import { visibilityConditions } from '../load/scope-to-sql.js';
import type { RowsOptions } from '../nest/route.js';
import type { OpenCall } from '../nest/runtime.js';
import {
  allOf,
  anyOf,
  contains,
  existsThrough,
  valueIs,
  type Condition,
} from '../orm/sql/conditions.js';
import { bind, raw, sql } from '../orm/sql/fragment.js';
import { expressionOf, type OrderTerm } from '../orm/sql/order-by.js';
import { decide } from '../plan/model/access-rule.js';
import { withContext } from '../plan/model/call.js';
import { targetTableOf, type AggregateContent } from '../plan/model/plan.js';
import { parserFor } from '../values/parse.js';
import { invalid, Problem } from '../values/problem.js';
import { planQueryPath, type QueryPath, type QueryUse } from './field-path.js';
import { PAGE_SIZE } from './page.js';

/** The suffixes that turn a filter into a comparison. */
export const COMPARISONS = {
  gt: MoreThan,
  gte: MoreThanOrEqual,
  lt: LessThan,
  lte: LessThanOrEqual,
};
/** The parameters that every list reads, or leaves to the interceptor. */
export const LIST_PARAMETERS = ['limit', 'offset', 'ordering', 'search', 'fields', 'expand'];

const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' };
const MAX_SEARCH_TERMS = 10;
const parseLimit = parserFor({ kind: 'integer', min: 1, max: PAGE_SIZE.max });
const parseOffset = parserFor({ kind: 'integer', min: 0, max: 2 ** 31 - 1 });
const parseSearch = parserFor({ kind: 'text', maxLength: 200 });

/** Whether a column's values have an order that is the same on every database. */
export function isComparable({ type }: QueryPath['end']): boolean {
  return ['integer', 'bigint', 'decimal', 'float', 'date', 'time', 'instant'].includes(type.kind);
}

/** Reads the query string of a list. Every mistake in it is reported, under its parameter. */
export class ListQuery {
  private readonly issues = new Issues();

  constructor(
    private readonly call: OpenCall,
    private readonly options: RowsOptions,
    private readonly query: URLSearchParams,
  ) {}

  async read(): Promise<Required<Pick<Search, 'where' | 'order' | 'page'>>> {
    const limit = this.single('limit', parseLimit) ?? PAGE_SIZE.default;
    const offset = this.single('offset', parseOffset) ?? 0;
    const where = allOf([...(await this.filters()), ...(await this.search())]);
    const order = await this.order();
    this.issues.throwIfAny();
    return { where, order, page: { limit: limit as number, offset: offset as number } };
  }

  private refuse(name: string, problem: Problem): undefined {
    this.issues.report(new BodyPath().at(name), problem);
  }

  private single(name: string, parse: (text: string) => unknown): unknown {
    const [text, ...more] = this.query.getAll(name);
    if (text === undefined || (text === '' && more.length === 0)) return undefined;
    const value = more.length > 0 ? invalid('expected one value') : parse(text);
    return value instanceof Problem ? this.refuse(name, value) : value;
  }

  /** Results would give away a value that this user is not shown on every row. */
  private visible(name: string, use: QueryUse): QueryPath | undefined {
    if (!this.options[use]?.includes(name)) return undefined;
    const { boundDto, context } = this.call;
    // A field that lists merely leave out is no secret from someone who can retrieve it.
    const contexts =
      context.action === 'list'
        ? [context, withContext(context, { action: 'retrieve' })]
        : [context];
    for (const under of contexts) {
      const path = planQueryPath(boundDto, under.action, name, use);
      if (path.fields.every((field) => !field.writeOnly && decide(field.hidden, under) === false))
        return path;
    }
    return undefined;
  }

  /** Carries a test on the end of a path back to the listed rows, through each scope on the way. */
  private async reaching({ relationQueries }: QueryPath, test: Condition): Promise<Condition> {
    let condition = test;
    for (const relationQuery of [...relationQueries].reverse()) {
      const shown = await visibilityConditions(relationQuery, this.call.context);
      condition = relationQuery.joins.reduceRight(
        (inner, join, at) => existsThrough([join], allOf([shown[at], inner])),
        condition,
      );
    }
    return condition;
  }

  private async filters(): Promise<Condition[]> {
    const conditions: Condition[] = [];
    for (const parameter of new Set(this.query.keys())) {
      if (LIST_PARAMETERS.includes(parameter) || this.options.otherParams?.includes(parameter))
        continue;
      const [, name, suffix] = /^(.*?)(?:__(gte?|lte?))?$/s.exec(parameter)!;
      const path = this.visible(name, 'filters');
      if (path && (!suffix || isComparable(path.end))) {
        conditions.push(
          await this.filter(parameter, path, suffix as keyof typeof COMPARISONS | undefined),
        );
      } else if (
        this.call.settings.unknownFields === 'reject' ||
        this.options.filters?.includes(name)
      ) {
        this.refuse(parameter, new Problem('unknown_field', 'is not a parameter of this list'));
      }
    }
    return conditions;
  }

  private async filter(
    parameter: string,
    path: QueryPath,
    suffix?: keyof typeof COMPARISONS,
  ): Promise<Condition> {
    if (path.end.kind === 'aggregate')
      return this.filterByFigure(parameter, path, path.end, suffix);
    const { column, parse, type } = path.end;
    const last = path.relationQueries.at(-1);
    const is = (value: unknown): Promise<Condition> =>
      this.reaching(
        path,
        valueIs(last ? targetTableOf(last) : this.call.boundDto.table!, column!, value),
      );
    if (suffix) {
      const bound = this.single(parameter, parse);
      return bound === undefined ? allOf([]) : is(COMPARISONS[suffix](bound));
    }
    const texts = this.query.getAll(parameter);
    if (texts.length > PAGE_SIZE.max)
      this.refuse(parameter, invalid(`expected at most ${PAGE_SIZE.max} values`));
    const isNull = (text: string): boolean => text === 'null' && type.kind !== 'text';
    const values = texts.filter((text) => !isNull(text)).map(parse);
    for (const value of values) if (value instanceof Problem) this.refuse(parameter, value);
    const options = [await is(In(values))];
    if (texts.some(isNull)) {
      const hasValue = await this.reaching(path, (alias) => sql`${column!.of(alias)} IS NOT NULL`);
      options.push((alias) => sql`NOT (${hasValue(alias)})`);
    }
    return anyOf(options);
  }

  private async filterByFigure(
    parameter: string,
    path: QueryPath,
    { relationQuery, fn, column, type }: AggregateContent,
    suffix?: keyof typeof COMPARISONS,
  ): Promise<Condition> {
    const value = this.single(parameter, parserFor(type));
    if (value === undefined) return allOf([]);
    const figure = {
      joins: relationQuery.joins,
      conditions: await visibilityConditions(relationQuery, this.call.context),
      fn,
      column,
    };
    const sign = raw(suffix ? SIGNS[suffix] : '=');
    return this.reaching(
      path,
      (alias) => sql`${expressionOf(figure, alias)} ${sign} ${bind(Number(value))}`,
    );
  }

  /** Each word has to be in at least one of the fields. */
  private async search(): Promise<Condition[]> {
    const text = this.single('search', parseSearch) as string | undefined;
    const terms = text?.split(/\s+/).filter(Boolean) ?? [];
    if (terms.length === 0) return [];
    const paths = (this.options.search ?? []).flatMap((name) => this.visible(name, 'search') ?? []);
    if (paths.length === 0)
      this.refuse('search', new Problem('unknown_field', 'is not a parameter of this list'));
    if (terms.length > MAX_SEARCH_TERMS)
      this.refuse('search', invalid(`expected at most ${MAX_SEARCH_TERMS} words`));
    const inAny = async (term: string): Promise<Condition> =>
      anyOf(
        await Promise.all(
          paths.map((path) => this.reaching(path, contains(path.end.column!, term))),
        ),
      );
    return Promise.all(terms.map(inAny));
  }

  private async order(): Promise<OrderTerm[]> {
    const asked = this.single('ordering', (text) => text) as string | undefined;
    const { boundDto, context } = this.call;
    const terms: OrderTerm[] = [];
    for (const key of new Set(
      (asked ?? this.options.defaultOrdering)?.split(',').map((part) => part.trim()),
    )) {
      const name = key.replace(/^-/, '');
      const path = asked
        ? this.visible(name, 'ordering')
        : planQueryPath(boundDto, context.action, name, 'ordering');
      if (!path) {
        const choices = (this.options.ordering ?? []).filter((choice) =>
          this.visible(choice, 'ordering'),
        );
        const message =
          choices.length > 0
            ? `expected one of: ${choices.join(', ')}`
            : 'this list has a fixed order';
        this.refuse('ordering', new Problem('invalid_choice', message));
        continue;
      }
      const { end } = path;
      const relationQueries =
        end.kind === 'aggregate'
          ? [...path.relationQueries, end.relationQuery]
          : path.relationQueries;
      const conditions = await Promise.all(
        relationQueries.map((relationQuery) => visibilityConditions(relationQuery, context)),
      );
      terms.push({
        joins: relationQueries.flatMap(({ joins }) => joins),
        conditions: conditions.flat(),
        column: end.column,
        fn: end.kind === 'aggregate' ? end.fn : undefined,
        descending: key !== name,
      });
    }
    return terms;
  }
}
