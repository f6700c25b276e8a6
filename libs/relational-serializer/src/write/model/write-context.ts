import type { SerializerContext } from '../../decorators/context.js';
import type { BodyPath } from '../../input/issues.js';
import type { FieldValue, InputContext } from '../../input/row-input.js';
import type { Row } from '../../orm/entities/row.js';
import type { Join, Table } from '../../orm/schema/table.js';
import type { Session } from '../../orm/session.js';
import { withContext } from '../../plan/model/call.js';
import type { BoundDto, Plan } from '../../plan/model/plan.js';
import { cached } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import type { Draft } from './draft.js';

/** A field of one row, with what was sent for it. */
export interface FieldTask {
  readonly draft: Draft;
  readonly entry: FieldValue;
}

/** A row that a relation has let go of. */
export interface DroppedRow {
  readonly row: Row;
  /** Where to report it if the row cannot go. */
  readonly bodyPath: BodyPath;
}

/** Rows of one table that are to be deleted together. */
export interface Removal {
  readonly table: Table;
  readonly rows: readonly DroppedRow[];
  /** The DTO that says which rows go with them. */
  readonly boundDto?: BoundDto;
  /** Whether others may refer to them, in which case they stay. */
  readonly shared?: boolean;
  /** Whether they can go only once their owner has been saved and points elsewhere. */
  readonly late?: boolean;
}

/** A set of stored rows, across tables. */
export class RowRegistry<Value = true> {
  private readonly tables = new Map<string, Map<Identity | undefined, Value>>();

  get(row: Row): Value | undefined {
    return this.tables.get(row.table.name)?.get(row.identity());
  }

  set(row: Row, value: Value): void {
    cached(this.tables, row.table.name, () => new Map()).set(row.identity(), value);
  }
}

/** One write in the making: everything it has decided, and nothing it has done yet. */
export class WriteContext implements InputContext {
  readonly context: InputContext['context'];
  readonly settings: InputContext['settings'];
  readonly issues: InputContext['issues'];
  readonly isForm: boolean;
  /** Rows to insert or update, owners before the rows they own. */
  readonly drafts: Draft[] = [];
  /** Fields of references, which wait so that each target is looked up once. */
  readonly references: FieldTask[] = [];
  /** The drafts that have a DTO, by plan, from the top of the body down. */
  readonly levels: { plan: Plan; drafts: readonly Draft[] }[] = [];
  readonly uploads: FieldTask[] = [];
  readonly removals: Removal[] = [];
  /** Stored rows that this write links, each with the relations that it links them through. */
  readonly claimed = new RowRegistry<Join[]>();
  /** Steps that can be taken only once every claim is known. */
  readonly afterClaims: (() => void | Promise<void>)[] = [];
  private readonly contexts = new Map<string, SerializerContext>();

  constructor(
    inputContext: InputContext,
    readonly session: Session,
    /** Whether it only validates. */
    readonly isDryRun: boolean,
  ) {
    this.context = withContext(inputContext.context, {
      manager: session.manager,
      afterCommit: (onCommit) => session.transaction?.onOutcome({ onCommit }),
    });
    this.settings = inputContext.settings;
    this.issues = inputContext.issues;
    this.isForm = inputContext.isForm;
  }

  /** The context that a row's callbacks get, which names the action it is written under. */
  contextFor({ actions }: Plan): SerializerContext {
    const action = actions[actions.length - 1];
    return cached(this.contexts, action, () => withContext(this.context, { action }));
  }
}
