import type { Column } from '../db/schema/column.js';
import type { Needs } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import type { RootView } from '../plan/view/view.js';
import type { AnyObject } from '../values/objects.js';
import type { Batch } from './fetch/batch.js';
import type { FetchNode } from './fetch/fetch-tree.js';

/** What a response is going to show, and for whom. */
export interface ResponseView {
  readonly operation: Operation;
  readonly view: RootView;
  /** What a guard reads of the rows first. */
  readonly guardNeeds?: Needs;
  /** Whether the app's code sees the rows too, so that they have to be whole entities. */
  readonly asEntities?: boolean;
}

/** What the statement that found or wrote some rows has fetched of their response. */
export interface Fetched extends Pick<ResponseView, 'operation' | 'view'> {
  readonly node: FetchNode;
  readonly batch: Batch;
  /** Its weight, which counts towards the response's. */
  readonly bytes?: number;
  /** The driver's record of each row that a write gives. The rows of a read may be such records themselves. */
  readonly records?: readonly AnyObject[];
  /** The columns of those records, if the response needs no more than them. */
  readonly recordColumns?: readonly Column[];
}
