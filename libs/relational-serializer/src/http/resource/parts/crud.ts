import { RequestMethod } from '@nestjs/common';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import { LIST_OPTIONS } from '../../../read/list/list-options.js';
import { Input, Rows } from '../../decorators.js';
import type { SerializerInput } from '../../input.js';
import { readOneRow, readPage } from '../../read-rows.js';
import type { SerializerRows } from '../../rows.js';
import { createRows, destroyRow, onRowInUrl, updateRow } from '../../write-rows.js';
import { declaredActionNames } from '../../../plan/compile/declared-actions.js';
import { serves } from '../resource-options.js';
import { FOR_RESPONSE, type ResourcePart, ROW } from '../part.js';

const NAMES = ['list', 'retrieve', 'create', 'update', 'put', 'patch', 'destroy'];

/** Lists, retrieves, creates, updates and destroys rows. */
export const crud: ResourcePart = {
  options: [
    'only',
    'partialPut',
    'convention',
    'envelope',
    'paging',
    'usePrimary',
    ...LIST_OPTIONS,
  ],

  routes(options, _earlier, culprit, dto) {
    const names = [...NAMES, ...declaredActionNames(dto)];
    const unknownName = options.only?.find((name) => !names.includes(name));
    if (unknownName)
      throw new SerializerConfigError(culprit, `\`only\` names "${unknownName}"`, oneOf(names));
    const { GET, POST, PUT, PATCH, DELETE } = RequestMethod;
    const verbOf = (
      name: Parameters<typeof serves>[1],
      verb: RequestMethod,
    ): RequestMethod | undefined => (serves(options, name) ? verb : undefined);
    const path = ROW;
    return [
      {
        name: 'list',
        verb: verbOf('list', GET),
        action: 'list',
        parameters: [Rows(Object.fromEntries(LIST_OPTIONS.map((name) => [name, options[name]])))],
        handler: (rows: SerializerRows) => rows.page(),
        direct: (request) => readPage(request, FOR_RESPONSE),
      },
      {
        name: 'retrieve',
        verb: verbOf('retrieve', GET),
        path,
        action: 'retrieve',
        parameters: [Rows()],
        handler: (rows: SerializerRows) => rows.one(),
        direct: (request) => readOneRow(request, FOR_RESPONSE),
      },
      {
        name: 'create',
        verb: verbOf('create', POST),
        parameters: [Input()],
        handler: (input: SerializerInput) => input.create(),
        direct: (request) => createRows(request, FOR_RESPONSE),
      },
      {
        name: 'update',
        verb: verbOf('put', PUT) ?? verbOf('patch', PATCH),
        path,
        parameters: [Input(), Rows()],
        handler: async (input: SerializerInput, rows: SerializerRows) =>
          input.update(await rows.one()),
        direct: (request) => onRowInUrl(request, (row) => updateRow(request, row, FOR_RESPONSE)),
      },
      {
        name: 'destroy',
        verb: verbOf('destroy', DELETE),
        path,
        status: 204,
        parameters: [Rows()],
        handler: async (rows: SerializerRows) => rows.destroy(await rows.one()),
        direct: (request) => onRowInUrl(request, (row) => destroyRow(request, row)),
      },
    ];
  },
};
