import type { Type } from '@nestjs/common';
import type { Route } from '../../../routes/route.js';
import type { CallOptions } from '../../../../operation/call.js';
import { sameValue } from '../../../../values/objects.js';

/** A DTO that some route writes rows through. */
export interface Writer {
  readonly dto: Type;
  readonly fields?: CallOptions['fields'];
  /** Whether the route is one of this controller's, whose clients may write what they cannot read. */
  readonly isNear: boolean;
}

/** What a route has to know of the other routes whose tags stand for the same DTO. */
export interface TagFamily {
  readonly dto: Type;
  /** Who writes more than that DTO does: an input DTO, or a route whose `fields` lift a rule. */
  readonly writers: readonly Writer[];
  /** The paths of the fields that not all of the routes show alike. */
  readonly differing: readonly string[];
}

/** Options of a field that say nothing of what a route shows. */
const ABOUT_INPUT = [
  'readOnly',
  'required',
  'nullable',
  'default',
  'validate',
  'scope',
  'create',
  'onOmit',
  'reassign',
  'resolve',
];

/** Finds the routes that take each other's tags. A route with no `etag` takes those of its DTO, if there are any. */
export function familyOf(route: Route, routes: readonly Route[]): TagFamily | undefined {
  const { dto } = route.etag ?? route;
  const siblings = routes.filter(({ etag }) => etag?.dto === dto);
  if (siblings.length === 0) return undefined;
  const writers = siblings.flatMap(({ input, options, controller, dto: shownBy }): Writer[] => {
    const written = input?.dto ?? shownBy;
    const fields = written === shownBy ? options.fields : undefined;
    const lifts = Object.values(fields ?? {}).some(
      (one) => one.readOnly === false || one.hidden === false,
    );
    return input && (written !== dto || lifts)
      ? [{ dto: written, fields, isNear: controller === route.controller }]
      : [];
  });
  const differing = siblings.flatMap(({ dto: shownBy, options }) =>
    Object.entries(shownBy === dto ? (options.fields ?? {}) : {}).flatMap(([path, override]) =>
      Object.keys(override).every((option) => ABOUT_INPUT.includes(option)) ? [] : path,
    ),
  );
  const distinct = writers.filter(
    (one, index) =>
      writers.findIndex(
        (other) =>
          other.dto === one.dto &&
          other.isNear === one.isNear &&
          sameValue(other.fields, one.fields),
      ) === index,
  );
  return { dto, writers: distinct, differing };
}
