import type { Database } from '../../db/database.js';
import type { Row, RowRegistry } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import type { Table, UniqueKey } from '../../db/schema/table.js';
import type { Session } from '../../db/session.js';
import type { Matches } from '../../db/statements/keyed-query.js';
import type { WriteTransaction } from '../../db/transactions/write-transaction.js';
import type { SerializerContext } from '../../decorators/context.js';
import type { Planner } from '../../plan/compile/planner.js';
import { withContext } from '../../plan/model/context.js';
import { boundsOf } from '../../plan/model/limits.js';
import type { BoundDto, Field, Plan } from '../../plan/model/plan.js';
import type { Settings } from '../../plan/model/settings.js';
import type { Operation, RouteRules } from '../../plan/operation.js';
import { ParentRows } from '../../read/rules/parent-rows.js';
import { Issues } from '../../values/issues.js';
import { cached } from '../../values/objects.js';
import { weightOfNewRow } from '../../values/weight.js';
import type { FormFacts, InputContext } from '../input/row-input.js';
import type { ChangeLog } from './change-log.js';
import type { Change, Removal } from './changes.js';
import type { OwnedRowsAhead } from './stored-link.js';
import type { WriteRequest } from './write-request.js';

/** What every phase of one write shares. */
export class WriteContext implements InputContext {
  readonly boundDto: BoundDto;
  readonly context: SerializerContext;
  readonly settings: Settings;
  readonly planner: Planner;
  readonly routeRules?: RouteRules;
  readonly form?: FormFacts;
  /** The write's target, if it was locked in a transaction that reads from a snapshot. */
  lockedInSnapshot: readonly Row[] = [];
  /** What has been sent so far, if `onChange` is to hear of it. */
  changeLog?: ChangeLog;
  /** The latest delete date among the rows that were deleted earlier under those that go now. */
  latestOwnedStamp?: number;
  /** The delete date of all rows that the write soft-deletes, unless the database's time will do. */
  deleteStamp?: Date;
  /** The database's time, by the SQL that has asked for it. */
  databaseTimes?: Map<string, Promise<number>>;
  /** The changes that have been sent. */
  readonly applied: Change[] = [];
  /** The changes that wait for their results, while the write lets its statements share round trips. */
  unsettled?: { readonly change: Change; readonly done: Promise<unknown> }[];
  /** The removals that have been carried out. */
  readonly deleted: Removal[] = [];
  /** The rows above those that it changes, which it holds until it commits. */
  readonly parents: ParentRows;
  /** Rows that it has found within their policies, or writes itself. A foreign key to one needs no check. */
  readonly reached: Row[] = [];
  /** The holders of unique values that were asked for early, with those values. */
  uniqueAhead?: Map<UniqueKey, { values: unknown[][]; found: Promise<Matches> }>;
  /** The owned lists that were asked for with the lock. `level` counts the fields above each. */
  ownedAhead?: { field: Field; level: number; found: Promise<OwnedRowsAhead> }[];
  /** The columns that its policies have set. */
  readonly setByPolicy = new Set<Column>();
  readonly session: Session;
  /** For a batch of a large delete or restore, the owners of its rows, which go or come back too. */
  ownersAbove?: RowRegistry;
  private readonly contexts = new Map<string, SerializerContext>();

  constructor(
    { boundDto, context, settings, planner, routeRules }: Operation,
    readonly request: WriteRequest,
    session: Session,
    readonly issues = new Issues(),
    /** What each policy's `set` gave. It is asked once, since it may give another value each time. */
    readonly policyAnswers = new Map<object, unknown>(),
  ) {
    this.context = withContext(context, {
      manager: session.manager,
      afterCommit: (onCommit) => session.transaction?.onOutcome({ onCommit }),
    });
    this.session = session.with(boundsOf(context, settings.limits));
    this.settings = settings;
    this.routeRules = routeRules;
    this.parents = new ParentRows(this.session, true);
    this.boundDto = boundDto;
    this.planner = planner;
    this.form = request.form;
  }

  /** Whether it stores nothing. */
  get onlyValidates(): boolean {
    return this.request.kind === 'validate';
  }

  /** Whether a read has to lock its rows to see what others have committed since it began. */
  get needsLockForFreshRows(): boolean {
    const { schema, transaction } = this.session;
    const isolation = (transaction as WriteTransaction | undefined)?.isolation;
    return schema.dialect.needsLockingReadForFreshRows && isolation !== 'READ COMMITTED';
  }

  /** The context that a row's callbacks get, which names the action it is written under. */
  contextFor({ actions }: Pick<Plan, 'actions'>): SerializerContext {
    const action = actions[actions.length - 1];
    return cached(this.contexts, action, () => withContext(this.context, { action }));
  }

  /** Counts rows that it is about to make. Two bytes of a body can ask for all the columns of a table. */
  countNewRows(table: Table, count: number): void {
    if (count === 0) return;
    const { columns } = table;
    const dates = columns.filter(({ type }) => type.kind === 'instant').length;
    this.session.bounds.bytes?.take(count * weightOfNewRow(columns.length, dates));
  }

  /** A write of its own for one batch of this one's rows, which are let go with it. */
  forBatch(): WriteContext {
    const batch = new WriteContext(
      this,
      this.request,
      this.session,
      this.issues,
      this.policyAnswers,
    );
    batch.deleteStamp = this.deleteStamp;
    return batch;
  }

  /** Runs part of the write under a savepoint, so that it can fail alone. */
  async underSavepoint<T>(work: (write: WriteContext) => Promise<T>): Promise<T> {
    const { schema, manager } = this.session;
    const { changeLog } = this;
    const logged = changeLog?.changes.length;
    try {
      return await (schema as Database).atomically(manager, (session) =>
        work(
          Object.assign(
            new WriteContext(this, this.request, session, this.issues, this.policyAnswers),
            {
              changeLog,
            },
          ),
        ),
      );
    } catch (error) {
      changeLog?.changes.splice(logged!);
      throw error;
    }
  }
}
