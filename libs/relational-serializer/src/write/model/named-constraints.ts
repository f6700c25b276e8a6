import { driverErrorOf, failureOf } from '../../db/database-error.js';
import type { Plan } from '../../plan/model/plan.js';
import { sameValue } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';

/** The issue that a DTO has for a constraint, relative to the row that breaks it. */
export function problemOfConstraint(plan: Plan | undefined, name: string): Problem | undefined {
  const constraints = plan?.hooks.constraints;
  if (!constraints || !Object.hasOwn(constraints, name)) return undefined;
  const { field, message } = constraints[name];
  const problem = new Problem(name, message);
  const own = plan.fields.find(({ property }) => property === field);
  return own ? problem.at(own.name) : problem;
}

/** The same for whichever of a DTO's constraints a database's error is about. */
export function problemOfFailure(plan: Plan | undefined, error: unknown): Problem | undefined {
  const failure = plan?.hooks.constraints && failureOf(plan.table!.schema, error);
  if (!failure) return undefined;
  const { metadata } = plan.table!;
  // SQLite names only the columns of a unique key.
  const ofColumns = [
    ...metadata.uniques,
    ...metadata.indices.filter(({ isUnique }) => isUnique),
  ].filter(
    ({ columns }) =>
      failure.kind === 'unique' &&
      sameValue(
        columns.map(({ databaseName }) => databaseName),
        failure.names,
      ),
  );
  // MySQL repeats the client's value, which may spell any name.
  const text = driverErrorOf(error)!.message.replace(/^Duplicate entry '.*' for/s, '');
  const candidates = [
    ...ofColumns.map(({ name }) => name),
    ...failure.names,
    ...text.split(/[^\w$-]+/),
  ];
  const isConstraint = ['unique', 'check', 'foreign_key', 'trigger'].includes(failure.kind);
  const name = Object.keys(plan.hooks.constraints!).find(
    (one) => isConstraint && (candidates.includes(one) || one === driverErrorOf(error)!.constraint),
  );
  return name === undefined ? undefined : problemOfConstraint(plan, name);
}
