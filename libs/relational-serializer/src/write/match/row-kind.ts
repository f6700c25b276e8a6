import type { EntityMetadata } from 'typeorm';
import { isLockedOn } from '../../plan/access/field-access.js';
import { rowActions } from '../../plan/model/actions.js';
import { type BoundDto, kindFieldOf } from '../../plan/model/plan.js';
import { own } from '../../values/objects.js';
import type { WriteContext } from '../model/write-context.js';
import type { ServerValues } from '../model/write-request.js';
import type { Child } from './child.js';

/** The class of a row in a single-table inheritance tree, and the DTO that writes it. */
export interface RowKind {
  readonly metadata: EntityMetadata;
  readonly boundDto: BoundDto;
}

/** Finds the kind of a stored row, or the one that a body asks for. It gives nothing after an issue. */
export function kindOf(
  write: WriteContext,
  boundDto: BoundDto,
  { body, bodyPath, stored }: Child,
  set: ServerValues = [],
): RowKind | undefined {
  const table = boundDto.table!;
  const plan = boundDto.plan(rowActions(write.context.action, !stored));
  const { variants } = plan;
  const field = kindFieldOf(plan);
  const key = variants?.key ?? field?.name;
  const context = write.contextFor(plan);
  const row = stored?.entity ?? {};
  const isIgnored = field && isLockedOn(field, context, row);
  const sent = !body || key === undefined || isIgnored ? undefined : own(body, key);
  const refuse = (code: string, message: string): undefined =>
    void write.issues.add(key === undefined ? bodyPath : bodyPath.at(key), code, message);

  const classes = [table.metadata, ...table.metadata.childEntityMetadatas];
  const classOf = (kind: unknown): EntityMetadata | undefined =>
    classes.find(({ discriminatorValue }) => isSameKind(discriminatorValue, kind));
  if (stored) {
    const kind = stored.get(table.discriminator!);
    if (sent !== undefined && !isSameKind(sent, kind))
      return refuse('invalid', 'cannot be changed');
    return {
      metadata: classOf(kind) ?? table.metadata,
      boundDto: variants?.byKind.get(String(kind)) ?? boundDto,
    };
  }
  const fromCall = set.find(([{ writes }]) => writes.includes(table.discriminator!))?.[1];
  const kind = fromCall ?? field?.fromContext?.value(context) ?? sent ?? field?.default?.(context);
  if (kind === undefined)
    return variants ? refuse('required', 'is required') : { metadata: table.metadata, boundDto };
  const choices = variants
    ? [...variants.byKind.keys()]
    : classes.map(({ discriminatorValue }) => discriminatorValue);
  if (!choices.some((choice) => isSameKind(choice, kind)))
    return refuse('invalid_choice', `expected one of: ${choices.join(', ')}`);
  return { metadata: classOf(kind)!, boundDto: variants?.byKind.get(String(kind)) ?? boundDto };
}

function isSameKind(a: unknown, b: unknown): boolean {
  return typeof a !== 'object' && typeof b !== 'object' && String(a) === String(b);
}
