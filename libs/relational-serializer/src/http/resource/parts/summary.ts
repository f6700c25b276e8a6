import { RequestMethod } from '@nestjs/common';
import { COUNTS_AS } from '../../../plan/model/actions.js';
import { type PlannedTotal, planSummary } from '../../../read/list/summary/plan-summary.js';
import type { JsonSchema } from '../../../values/value-type.js';
import { Rows } from '../../decorators.js';
import type { SerializerRows } from '../../rows.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

/** Serves the totals of a list as `GET /summary`. */
export const summary: ResourcePart = {
  options: ['summary'],

  routes: (options) =>
    options.summary === undefined
      ? []
      : [
          {
            name: 'summary',
            verb: RequestMethod.GET,
            path: 'summary',
            sibling: COUNTS_AS.summary,
            action: 'list',
            parameters: [Rows()],
            handler: (rows: SerializerRows) => rows.summary(),
          },
        ],

  forRoute(route, runtime) {
    const { summary: options, name, rows } = route;
    const isServed =
      rows?.summary !== undefined || (name === 'summary' && resourceOf(route)?.servesWith(name));
    if (options === undefined || !isServed) return undefined;
    const planned = (): PlannedTotal[] =>
      planSummary(
        runtime.boundDto(route.dto, route.options.fields),
        route.action ?? 'list',
        options,
      );
    return {
      check: () => void planned(),
      describe(draft) {
        if (route.options.key !== undefined) return;
        const properties = Object.fromEntries(
          planned().map((total) => [total.name, schemaOf(total)]),
        );
        draft.summary = 'Totals of the list';
        draft.list = { ...draft.list, ordering: undefined };
        draft.paging = { ...draft.paging, style: 'none' };
        draft.takesFields = false;
        draft.hasPeriods = planned().some(({ by }) => by.some(({ per }) => per));
        // A total that this user may not see is left out, so none is required.
        draft.content = { 'application/json': { schema: { type: 'object', properties } } };
      },
    };
  },
};

function schemaOf({ fn, by, hasListKeys, type }: PlannedTotal): JsonSchema {
  const orNull = ({ enum: choices, ...schema }: JsonSchema): JsonSchema => ({
    ...schema,
    ...(schema.type !== undefined && { nullable: true }),
    ...(Array.isArray(choices) && { enum: [...(choices as unknown[]), null] }),
  });
  // A sum may be past the limits of its column.
  const value =
    fn === 'count' ? type.schema : fn === 'sum' ? { type: type.schema.type } : orNull(type.schema);
  if (by.length === 0) return value;
  const keys = by.map(({ path, per }) =>
    orNull(per ? { type: 'string', format: 'date' } : path.end.type.schema),
  );
  const list = {
    type: 'array',
    items: { anyOf: keys },
    minItems: keys.length,
    maxItems: keys.length,
  };
  const properties = { key: hasListKeys ? list : keys[0], value };
  return { type: 'array', items: { type: 'object', properties, required: ['key', 'value'] } };
}
