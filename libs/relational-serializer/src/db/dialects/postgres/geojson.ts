import { isNil, isObject, own } from '../../../values/objects.js';
import { invalid, Problem } from '../../../values/problem.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { ValueType } from '../../../values/value-type.js';

/** How many lists lie around the positions of each kind of shape. */
const NESTING = {
  point: 0,
  multipoint: 1,
  linestring: 1,
  multilinestring: 2,
  polygon: 2,
  multipolygon: 3,
};

const EXAMPLE = { type: 'Point', coordinates: [1, 2] };
const NOT_A_SHAPE = invalid(`expected a GeoJSON geometry, such as ${JSON.stringify(EXAMPLE)}`);

/** A GeoJSON geometry. PostGIS reports a malformed one as an internal error, with no column. */
export const GEOJSON: ValueType = {
  ...ANY_JSON,
  label: 'GeoJSON',
  parse(input) {
    const json = ANY_JSON.parse(input);
    return json instanceof Problem || isShape(json) ? json : NOT_A_SHAPE;
  },
  example: EXAMPLE,
};

function isShape(shape: unknown): boolean {
  if (!isObject(shape) || typeof shape.type !== 'string') return false;
  const { coordinates, geometries, crs } = shape;
  if (!isNil(crs) && !isNamedSystem(crs)) return false;
  const kind = shape.type.toLowerCase();
  if (kind === 'geometrycollection') return Array.isArray(geometries) && geometries.every(isShape);
  const nesting = own(NESTING, kind);
  return typeof nesting === 'number' && hasPositions(coordinates, nesting);
}

function isNamedSystem(crs: unknown): boolean {
  if (!isObject(crs) || typeof crs.type !== 'string') return false;
  return isObject(crs.properties) && typeof crs.properties.name === 'string';
}

function hasPositions(list: unknown, nesting: number): boolean {
  if (!Array.isArray(list)) return false;
  if (nesting > 0) return list.every((item) => hasPositions(item, nesting - 1));
  // An empty list is an empty point.
  return list.length !== 1 && list.every(Number.isFinite);
}
