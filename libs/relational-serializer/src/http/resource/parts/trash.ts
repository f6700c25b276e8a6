import { RequestMethod } from '@nestjs/common';
import { SerializerConfigError } from '../../../errors.js';
import { assertHasTrash } from '../../../operation/write.js';
import { COUNTS_AS } from '../../../plan/model/actions.js';
import { Rows } from '../../decorators.js';
import { readDeletedRow, readPage } from '../../read-rows.js';
import type { SerializerRows } from '../../rows.js';
import { onRowInUrl, purgeDeletedRow, restoreDeletedRow } from '../../write-rows.js';
import { FOR_RESPONSE, type GeneratedRoute, type ResourcePart, ROW } from '../part.js';
import { resourceOf } from '../resource.js';

const SUMMARIES: Record<string, string | undefined> = {
  trash: 'List the deleted rows',
  restore: 'Restore a deleted row',
  purge: 'Delete a deleted row for good',
};

const PURGE: GeneratedRoute = {
  name: 'purge',
  verb: RequestMethod.DELETE,
  path: `trash/${ROW}`,
  sibling: COUNTS_AS.purge,
  status: 204,
  parameters: [Rows()],
  handler: (rows: SerializerRows) => rows.purge(),
  direct: (request) =>
    onRowInUrl(
      request,
      (row) => purgeDeletedRow(request, row),
      () => readDeletedRow(request),
    ),
};

/** Lists soft-deleted rows as `GET /trash`, and brings one back with `POST /:id/restore`. */
export const trash: ResourcePart = {
  options: ['trash', 'purge'],
  routes(options, _earlier, culprit) {
    if (options.purge && !options.trash)
      throw new SerializerConfigError(
        culprit,
        '`purge` deletes rows that are in the trash',
        'Add `trash: true`',
      );
    return options.trash
      ? [
          {
            name: 'trash',
            verb: RequestMethod.GET,
            path: 'trash',
            sibling: COUNTS_AS.trash,
            action: 'list',
            parameters: [Rows()],
            handler: (rows: SerializerRows) => rows.trash(),
            direct: (request) => readPage(request, { ...FOR_RESPONSE, inTrash: true }),
          },
          {
            name: 'restore',
            verb: RequestMethod.POST,
            path: `${ROW}/restore`,
            sibling: COUNTS_AS.restore,
            status: 200,
            // The response is that of a GET. The write itself runs under `destroy`.
            action: 'retrieve',
            parameters: [Rows()],
            handler: (rows: SerializerRows) => rows.restore(),
            direct: (request) =>
              onRowInUrl(
                request,
                (row) => restoreDeletedRow(request, row, FOR_RESPONSE),
                () => readDeletedRow(request),
              ),
          },
          ...(options.purge ? [PURGE] : []),
        ]
      : [];
  },
  forRoute(route, runtime) {
    const { name } = route;
    const resource = resourceOf(route);
    if (!resource?.options.trash || !Object.hasOwn(SUMMARIES, name) || !resource.servesWith(name))
      return undefined;
    return {
      check: () =>
        assertHasTrash({ boundDto: runtime.boundDto(route.dto), settings: runtime.settings }),
      describe(draft) {
        draft.summary = SUMMARIES[name];
        draft.isInTrash = name === 'purge';
        if (name === 'restore')
          draft.statuses[409] = 'Another row has taken one of its unique values';
      },
    };
  },
};
