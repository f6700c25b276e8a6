import type { SerializerContext } from '../../decorators/context.js';
import type { Field, LookupPart, Plan, RelationContent } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import type { BodyPath, Issues } from '../../values/issues.js';
import { type AnyObject, flatMap } from '../../values/objects.js';
import type { Problem } from '../../values/problem.js';

/** What reading one body needs at every depth. */
export interface InputContext extends Operation {
  readonly issues: Issues;
  /** Present if the body came as a form, in which every value is text. */
  readonly form?: FormFacts;
}

/** What is known of a form before its values are read. */
export interface FormFacts {
  readonly size: { objects: number; values: number };
  /** Values that a guard has read, and taken for plain text. */
  readonly textReadByGuards?: ReadonlySet<string>;
}

/** A body, as a caller or a client sent it. */
export interface SentBody extends Pick<InputContext, 'form'> {
  readonly body?: unknown;
}

/** The row that an object in the body is for. */
export interface InputTarget {
  /** The stored entity or, for a new row, a draft that holds the server's values. */
  readonly row: AnyObject;
  readonly isNew: boolean;
  /** Whether required fields have to be there. */
  readonly complete: boolean;
  readonly context: SerializerContext;
  /** Columns, relations and fields that the server has set, and that the client therefore cannot. */
  readonly setByServer: readonly object[];
  /** The fields that lead here. */
  readonly parentFields: readonly Field[];
  readonly frozenWatch?: FrozenWatch;
  /** Fields that are read-only because a watched field writes the same column. */
  readonly frozenTwins?: readonly Field[];
  /** The same for a field that refuses changes. */
  readonly rejectedTwins?: readonly Field[];
}

/** Read-only fields that a body may repeat but not change. Others are simply ignored. */
export interface FrozenWatch {
  /** Whether the field at the end of some fields is one of them. */
  covers(fields: readonly Field[]): boolean;
  /** The error for a body that changes one. */
  refusal(): Error;
}

/** An object of the body, read field by field. */
export interface RowInput {
  readonly plan: Plan;
  readonly bodyPath: BodyPath;
  readonly subject: InputTarget;
  readonly entries: FieldValue[];
  /** Fields that were left out, and whose rules run all the same. */
  absent?: Field[];
  /** Objects inside it with a DTO of their own, but no row of their own. */
  parts?: RowInput[];
  /** What was sent for watched read-only fields. It is read as usual, to see whether it changes them. */
  frozen?: FrozenInput[];
  /** Where it has a value that the client cannot read. */
  guesses?: BodyPath[];
  /** What was sent for relations that are only shown. It is compared with what they show. */
  echoes?: Echo[];
  /** Where it has a version that is not the stored row's. */
  staleVersion?: BodyPath;
}

/** What was sent for a relation that cannot be written, such as a list with `limit`. */
export interface Echo {
  readonly field: Field;
  readonly sent: unknown;
  readonly bodyPath: BodyPath;
  readonly refusal: Problem;
}

/** What was sent for a field that may be repeated but not changed. */
export interface FrozenInput {
  readonly bodyPath: BodyPath;
  readonly entries: readonly FieldValue[];
  readonly refusal: Problem;
  /** Whether `frozenWatch` covers it. If not, its own rule refuses the change. */
  readonly isWatched: boolean;
}

/** The value of one field, from the client or from the server. */
export interface FieldValue {
  readonly field: Field;
  /** The place of the object that has the field. */
  readonly parentPath: BodyPath;
  /** For a relation, its entities once they are known. */
  value: unknown;
  changed: boolean;
  readonly fromServer?: boolean;
  /** Whether its field's schema has been asked. A key from a URL or a reference comes without that. */
  readonly hasPassedSchema?: boolean;
  readonly relation?: RelationInput;
  /** For a value of a related row, the object to read it from once that row is known. */
  readonly body?: AnyObject;
  /** What class-validator is shown, where that is not `value`. */
  checked?: unknown;
  /** What `ValidationPipe` would show rules, where parsing has made something else of it. */
  readonly sent?: unknown;
}

/** The rows that a relation is to have, or to gain and lose. A to-one is a list of at most one. */
export interface RelationInput {
  readonly bodyPath: BodyPath;
  readonly replaces: boolean;
  readonly items: readonly Item[];
  readonly removed: readonly Item[];
}

/** One reference or one owned row, as sent. */
export interface Item {
  readonly bodyPath: BodyPath;
  readonly sent: unknown;
}

/** An item that names a row. */
export interface Reference extends Item {
  readonly lookup: readonly LookupPart[];
  /** Ways to spell its key: as typed, if that is not the normal form, and then the normal form. */
  readonly keys: readonly (readonly unknown[])[];
  /** An entity that the server itself chose, to which no scope applies. */
  readonly entity?: AnyObject;
}

/** Whether no message may repeat a field's value: it is write-only, or inside something that is. */
export function isSecret(field: Field, parentFields: readonly Field[] = []): boolean {
  return field.writeOnly || parentFields.some(({ writeOnly }) => writeOnly);
}

/** A row's entries, with those of the groups that are part of the same row. */
export function entriesOf(input: RowInput): FieldValue[] {
  if (!input.parts) return input.entries;
  const groups = input.parts.filter(({ subject }) => subject.row === input.subject.row);
  return groups.length > 0 ? [...input.entries, ...flatMap(groups, entriesOf)] : input.entries;
}

/** Whether an object of the body holds anything that the client may not see or change, or may hold it in a part. */
export function hasMoreThanEntries(input: RowInput): boolean {
  return (
    (input.parts ?? input.frozen ?? input.guesses ?? input.echoes ?? input.staleVersion) !==
    undefined
  );
}

/** An object of the body, and the objects inside it that have no row of their own. */
export function withParts(input: RowInput): RowInput[] {
  return input.parts ? [input, ...input.parts.flatMap(withParts)] : [input];
}

/** Whether a value is a to-one that the server sets. It is linked first, as rules may read it. */
export function isServerToOne({ fromServer, relation, field }: FieldValue): boolean {
  if (!fromServer || !relation) return false;
  const { link } = field.content as RelationContent;
  return link?.kind === 'reference' && link.style === 'pointer';
}
