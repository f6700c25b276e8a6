import { RequestMethod } from '@nestjs/common';
import { oneOf, SerializerConfigError } from '../../errors.js';
import { LIST_OPTIONS } from '../../list/options.js';
import { Input, Rows } from '../../nest/decorators.js';
import type { SerializerInput } from '../../nest/input.js';
import type { SerializerRows } from '../../nest/rows.js';
import { declaredActionNames } from '../../plan/compile/declared-actions.js';
import { serves } from '../options.js';
import { ROW, type ResourcePart } from '../part.js';
import { updateByKey } from '../update-by-key.js';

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
      },
      {
        name: 'retrieve',
        verb: verbOf('retrieve', GET),
        path,
        action: 'retrieve',
        parameters: [Rows()],
        handler: (rows: SerializerRows) => rows.one(),
      },
      {
        name: 'create',
        verb: verbOf('create', POST),
        parameters: [Input()],
        handler: (input: SerializerInput) => input.create(),
      },
      {
        name: 'update',
        verb: verbOf('put', PUT) ?? verbOf('patch', PATCH),
        path,
        parameters: [Input(), Rows()],
        handler: updateByKey,
      },
      {
        name: 'destroy',
        verb: verbOf('destroy', DELETE),
        path,
        status: 204,
        parameters: [Rows()],
        handler: async (rows: SerializerRows) => rows.destroy(await rows.one()),
      },
    ];
  },
};
