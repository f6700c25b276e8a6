import { validationError } from '../../errors.js';
import type { Fetched } from '../fetched.js';
import { findAndCount, type Search } from '../find.js';
import { failureOf } from '../../db/database-error.js';
import type { Operation } from '../../plan/operation.js';
import type { AnyObject } from '../../values/objects.js';

/** One page of rows, and how many there are in all. */
export interface Page<Row> {
  /** The number of rows on all pages. It is `NaN` where the response has no count. */
  count: number;
  /** The URL of the next page. A page that was asked for without HTTP has none. */
  next: string | null;
  /** The URL of the previous page. A page that was asked for without HTTP has none. */
  previous: string | null;
  /** The rows of this page. */
  results: Row[];
}

/** How many rows a page has unless it says, and at most. */
export const PAGE_SIZE = { default: 50, max: 200 };

/** A page that the library made, and therefore knows how to show. */
export class FoundPage implements Page<AnyObject> {
  next: string | null = null;
  previous: string | null = null;
  /** Only a generated route's page has this, and its results may then be the driver's records. */
  declare fetched?: Fetched;

  constructor(
    public count: number,
    public results: AnyObject[],
    fetched?: Fetched,
  ) {
    if (fetched) this.fetched = fetched;
  }
}

/** Finds one page within a DTO's scope. */
export async function findPage(operation: Operation, search: Search): Promise<FoundPage> {
  const plan = operation.boundDto.plan([operation.context.action]);
  const { rows, count, fetched } = await findAndCount(operation, plan, search).catch(
    (error: unknown) => {
      const index = failureOf(plan.table!.schema, error)?.parameter;
      const { parameters } = error as { parameters: unknown[] };
      const refused = index === undefined ? [] : [parameters[index]].flat(2);
      const name = refused.map((value) => search.parameterNames?.get(value)).find(Boolean);
      throw name
        ? validationError([name], 'invalid', 'is not a value that the database can read')
        : error;
    },
  );
  return new FoundPage(count, (rows.entities ?? rows.records) as AnyObject[], fetched);
}
