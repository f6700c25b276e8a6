import { HttpException } from '@nestjs/common';
import { liveUniqueKeysOf } from '../../db/schema/live-keys.js';
import { listedPathOf } from '../../plan/model/client-path.js';
import type { Field } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { namedFiltersOf } from '../../read/list/filters/named-filters.js';
import { listedPaths, type NamedFilters } from '../../read/list/list-options.js';
import { ListRequest } from '../../read/list/list-request.js';
import { visiblePath } from '../../read/list/paths/visible-path.js';
import { groupBy, listOf } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { integerType } from '../../values/types/numbers.js';
import type { Convention } from './convention.js';

/** The library's operator for each of json-server's suffixes. */
const OPERATORS = { gte: 'gte', lte: 'lte', ne: 'ne', like: 'contains' } as const;
const SUFFIX = /^(.*[^_])_(gte|lte|ne|like)$/s;
const STRING = { type: 'string' };

/** What the stock providers of react-admin and Refine speak. */
export const jsonServer: Convention = {
  shapes: {
    envelope: {},
    // `_end` is read into the number of rows, and `_order` into `_sort`.
    paging: {
      style: 'offset',
      params: { offset: '_start', limit: '_end', ordering: '_sort', search: 'q' },
    },
  },
  // react-admin's export asks for this many.
  defaultPaging: { maxSize: 1000 },
  partialPut: true,
  destroyShowsRow: true,
  clearsEmptyReferences: true,
  refusedParams: ['_embed', '_expand'],
  countHeader: 'X-Total-Count',

  listOptions(operation, listed) {
    const keyFields = keyFieldsOf(operation, true);
    const keys = keyFields.map(({ declaredName }) => declaredName);
    const named = namedFiltersOf(listed).map(([name]) => name);
    const added = keyFields.filter(
      ({ name, declaredName }) =>
        !named.includes(name) && !listedPaths(listed, 'filters').includes(declaredName),
    );
    const { filters, ordering = [] } = listed;
    return {
      ...listed,
      filters: [
        ...added.map(({ declaredName }) => declaredName),
        ...listOf<string | NamedFilters>(filters),
      ],
      ordering: [...new Set([...keys, ...ordering])],
    };
  },

  readList(operation, options, paging, sent) {
    const query = new URLSearchParams();
    const clientNames = new Map<string, string>();
    const declared = [
      ...listedPaths(options, 'filters').map((path) =>
        listedPathOf(operation.boundDto, operation.context.action, path),
      ),
      ...namedFiltersOf(options).map(([name]) => name),
      ...(options.otherParams ?? []),
    ];
    for (const [name, value] of sent) {
      const [, field, suffix] = (!declared.includes(name) && SUFFIX.exec(name)) || [];
      const own =
        field === undefined ? name : `${field}__${OPERATORS[suffix as keyof typeof OPERATORS]}`;
      if (own !== name) clientNames.set(own, name);
      if (name !== '_order') query.append(own, value);
    }
    let size = paging.maxSize;
    for (const field of keyFieldsOf(operation, false))
      size = Math.max(size, withoutBlankKeys(query, field));
    // A client that sends no range pages by itself, so a part of the list would pass for all of it.
    const takesAll = !query.get('_end');
    const request = new ListRequest(
      operation,
      options,
      { ...paging, size, takesAll },
      query,
      clientNames,
    );
    readRange(request);
    readOrder(request, sent);
    return request;
  },

  describeList: (parameters) =>
    parameters.flatMap((parameter) => {
      const [, field, op] = /^(.*)__(gte|lte|ne|contains)$/.exec(parameter.name) ?? [];
      if (field) return { ...parameter, name: `${field}_${op === 'contains' ? 'like' : op}` };
      if (parameter.name === '_end')
        return {
          ...parameter,
          description: 'The index after the last row.',
          schema: { type: 'integer', minimum: 1 },
        };
      if (parameter.name !== '_sort') return parameter;
      const description = '`asc` or `desc` for each name in `_sort`, separated by commas.';
      return [parameter, { ...parameter, name: '_order', description }];
    }),

  errors: {
    make({ status, message, issues }) {
      const byInput = groupBy(
        issues.filter(({ path }) => path.length > 0),
        ({ path }) => path.join('.'),
      );
      const errors = Object.fromEntries(
        [...byInput].map(([name, all]) => [name, all.map((issue) => issue.message).join('; ')]),
      );
      const body = {
        statusCode: status,
        message,
        issues: issues.map(({ params: _params, ...issue }) => issue),
        // react-admin shows `root` as a notification, which also covers a field that has no input.
        errors: { ...errors, root: { serverError: message } },
      };
      return Object.assign(new HttpException(body, status), { message });
    },
    schema: {
      type: 'object',
      properties: {
        statusCode: { type: 'integer' },
        message: STRING,
        issues: { type: 'array', items: { type: 'object' } },
        errors: { type: 'object', additionalProperties: true },
      },
      required: ['statusCode', 'message'],
    },
  },
};

/** The fields that show this user a row's key: the primary key, or a unique column named `id`. A part of a key names no row alone. */
function keyFieldsOf(operation: Operation, withParts: boolean): Field[] {
  const { table, fields } = operation.boundDto.plan([operation.context.action]);
  const liveKeys = liveUniqueKeysOf(table!);
  return fields.filter(({ name, declaredName, content }) => {
    const column =
      content.kind === 'value' && content.storage === 'column' ? content.column : undefined;
    const isUnique = [...table!.uniqueKeys, ...liveKeys].some(
      ({ columns }) => columns.length === 1 && columns[0] === column,
    );
    return (
      (isUnique || (withParts && column?.metadata.isPrimary)) &&
      (column!.metadata.isPrimary || name === 'id') &&
      visiblePath(operation, declaredName, 'filters')
    );
  });
}

/** Passes over the keys that stand for a row's missing reference, and gives the number of the rest. */
function withoutBlankKeys(query: URLSearchParams, { name, content }: Field): number {
  const sent = query.getAll(name);
  const isText = content.kind === 'value' && content.type.kind === 'text';
  const keys = sent.filter((key) => isText || !/^(|null|undefined)$/.test(key));
  if (keys.length === sent.length) return keys.length;
  query.delete(name);
  // No key is null, whereas no filter would match every row.
  for (const key of keys.length > 0 ? keys : ['null']) query.append(name, key);
  return keys.length;
}

/** Turns `_end` into a number of rows. */
function readRange(request: ListRequest): void {
  const { query, paging } = request;
  const index = integerType(0, 2 ** 31 - 1).parse;
  const end = request.single('_end', index) as number | undefined;
  const start = index(query.get('_start') || '0');
  query.delete('_end');
  if (typeof start !== 'number' || end === undefined) return;
  if (end > start && end - start <= paging.maxSize) {
    query.set('_end', String(end - start));
  } else {
    const [min, max] = [start + 1, start + paging.maxSize];
    request.refuse(
      '_end',
      new Problem('out_of_range', `expected a number from ${min} to ${max}`, [], { min, max }),
    );
  }
}

function readOrder(request: ListRequest, sent: URLSearchParams): void {
  const [names, directions] = ['_sort', '_order'].map((parameter) =>
    sent.getAll(parameter).flatMap((text) => text.split(',').map((part) => part.trim())),
  );
  if (directions.some((direction) => !/^(asc|desc|)$/i.test(direction)))
    request.refuse(
      '_order',
      new Problem('invalid_choice', 'expected one of: asc, desc', [], { choices: ['asc', 'desc'] }),
    );
  const keys = names.map((name, at) =>
    name && /^desc$/i.test(directions[at] ?? '') ? `-${name}` : name,
  );
  request.query.set('_sort', keys.filter(Boolean).join());
}
