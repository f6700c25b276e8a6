const NUMBER = '[+-]?(?:\\d+(?:\\.\\d*)?|\\.\\d+)(?:E[+-]?\\d{1,2})?';
const COORDINATES = new RegExp(`(?<=[(,])${NUMBER} ${NUMBER}(?=[),])`, 'g');
/** The patterns below are of a text in which each pair of coordinates has become `p`. */
const listOf = (item: string): string => `\\(${item}(?:,${item})*\\)`;
const LINE = '\\(p(?:,p)+\\)';
const POLYGON = listOf('\\(p(?:,p){3,}\\)');
const SHAPE = new RegExp(
  [
    `MULTIPOINT(?:${listOf('p')}|${listOf('\\(p\\)')})`,
    `MULTILINESTRING${listOf(LINE)}`,
    `MULTIPOLYGON${listOf(POLYGON)}`,
    'POINT\\(p\\)',
    `LINESTRING${LINE}`,
    `POLYGON${POLYGON}`,
  ].join('|'),
  'g',
);
const COLLECTION = new RegExp(`GEOM(?:ETRY)?COLLECTION(?:${listOf('s')}|\\(\\)| EMPTY)`, 'g');
const MAX_NESTING = 8;

/**
 * Whether a text is the well-known text of a shape, such as `POINT(1 2)`. MariaDB would store
 * NULL for any other text, and report nothing.
 */
export function isWellKnownText(input: string, columnType: string): boolean {
  const text = input
    .trim()
    .toUpperCase()
    .replace(/\s+/g, ' ')
    .replace(/ ?([(),]) ?/g, '$1');
  if (columnType !== 'geometry' && !text.startsWith(columnType.toUpperCase())) return false;
  let outline = text.replace(COORDINATES, 'p').replace(SHAPE, 's');
  for (let depth = 0; depth < MAX_NESTING; depth++) outline = outline.replace(COLLECTION, 's');
  return outline === 's' && (text.match(/POLYGON\([^A-DF-Z]*/g) ?? []).every(hasClosedRings);
}

function hasClosedRings(polygon: string): boolean {
  return (polygon.match(/\([^()]+\)/g) ?? []).every((ring) => {
    const points = ring.slice(1, -1).split(',');
    const [first, last] = [points[0], points[points.length - 1]].map((point) =>
      point.split(' ').map(Number).join(),
    );
    return first === last;
  });
}
