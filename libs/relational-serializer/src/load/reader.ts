import type { RowSet } from '../orm/entities/row-set.js';
import type { Table } from '../orm/schema/table.js';
import type { Call } from '../plan/model/call.js';
import type { Needs } from '../plan/model/plan.js';
import type { RootView } from '../plan/view/view.js';
import type { Batch } from './fetch/batch.js';
import { fetchTreeOf, type FetchNode } from './fetch/fetch-tree.js';
import { Level } from './fetch/level.js';

/** What a response is going to show of the rows that a statement finds or writes. */
export interface Expected {
  readonly view: RootView;
  /** What a guard reads of those rows first. */
  readonly guardNeeds?: Needs;
}

/** Gives what the response shows of a call's rows, if it shows those rows. */
export type Expecting = (call: Call, step: 'find' | 'write') => Expected | undefined;

/** An expected view, as the tree that a statement can fetch with its rows. */
export interface Ahead extends Expected {
  readonly node: FetchNode;
}

const AT_WORK = Symbol('at work');

/** A call whose operation may have a reader. */
export interface ReadingCall extends Call {
  readonly reader?: Reader;
}

/**
 * Lets the statement that finds or writes rows fetch what the response shows of them, and holds
 * that until they are rendered.
 *
 * What it holds is fresh because none of the app's code that could write runs in between. So only
 * a generated handler has a reader, and a callback in between is awaited through `waitFor`.
 */
export class Reader {
  private held?: { ahead: Ahead; batch: Batch; call: Call };

  constructor(private readonly expecting: Expecting) {}

  /** What to fetch with some rows of a table, if the response shows them. */
  ahead(call: Call, table: Table, step: 'find' | 'write'): Ahead | undefined {
    const expected = this.expecting(call, step);
    if (expected?.view.table !== table) return undefined;
    const { view, guardNeeds } = expected;
    return { view, guardNeeds, node: fetchTreeOf(view, guardNeeds) };
  }

  /** Holds what a statement has fetched ahead. */
  hold(call: Call, ahead: Ahead, batch: Batch): void {
    this.held = { ahead, batch, call };
  }

  /** Drops what is held, as the database may have changed. */
  forget(): void {
    this.held = undefined;
  }

  /** Gives the answer of a callback, and forgets what is held if that was still at work on return. */
  async waitFor<Answer>(answer: Answer | PromiseLike<Answer>): Promise<Answer> {
    // Of two promises that are settled already, the first wins.
    if ((await Promise.race([answer, AT_WORK])) === AT_WORK) this.forget();
    return answer;
  }

  /** The rows that were just found, as a level with a guard's needs, if these were fetched too. */
  levelOf(rows: RowSet, needs: Needs): Level | undefined {
    const { held } = this;
    if (held?.ahead.guardNeeds !== needs || held.batch.records !== rows.records) return undefined;
    return new Level(held.ahead.node, rows, { combines: false }, [held.batch]);
  }

  /** Hands over what is held, once, if it was fetched for this view, user and action. */
  take({ context }: Call, view: RootView): { node: FetchNode; batch: Batch } | undefined {
    const { held } = this;
    this.forget();
    if (held?.ahead.view !== view) return undefined;
    const { user, action } = held.call.context;
    if (user !== context.user || action !== context.action) return undefined;
    return { node: held.ahead.node, batch: held.batch };
  }
}
