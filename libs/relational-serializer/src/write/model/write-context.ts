import type { SerializerContext } from '../../decorators/context.js';
import { Issues } from '../../input/issues.js';
import type { InputContext } from '../../input/row-input.js';
import type { Database } from '../../orm/database.js';
import type { Row } from '../../orm/entities/row.js';
import type { Session } from '../../orm/session.js';
import type { WriteTransaction } from '../../orm/transactions/transactions.js';
import { withContext } from '../../plan/model/call.js';
import type { Plan } from '../../plan/model/plan.js';
import { cached } from '../../values/objects.js';

/** What every phase of one write shares. Only `issues`, `policyAnswers` and `lockedInSnapshot` change. */
export class WriteContext implements InputContext {
  readonly context: SerializerContext;
  readonly settings: InputContext['settings'];
  readonly isForm: boolean;
  /** The write's target, if it was locked in a transaction that reads from a snapshot. */
  lockedInSnapshot: readonly Row[] = [];
  private readonly contexts = new Map<string, SerializerContext>();

  constructor(
    { context, settings, isForm }: Omit<InputContext, 'issues'>,
    readonly session: Session,
    /** Whether it only validates. */
    readonly isDryRun: boolean,
    readonly issues = new Issues(),
    /** What each policy's `set` gave. It is asked once, since it may give another value each time. */
    readonly policyAnswers = new Map<object, unknown>(),
  ) {
    this.context = withContext(context, {
      manager: session.manager,
      afterCommit: (onCommit) => session.transaction?.onOutcome({ onCommit }),
    });
    this.settings = settings;
    this.isForm = isForm;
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

  /** Runs part of the write under a savepoint, so that it can fail alone. */
  underSavepoint<T>(work: (write: WriteContext) => Promise<T>): Promise<T> {
    const { schema, manager } = this.session;
    return (schema as Database).atomically(manager, (session) =>
      work(new WriteContext(this, session, this.isDryRun, this.issues, this.policyAnswers)),
    );
  }
}
