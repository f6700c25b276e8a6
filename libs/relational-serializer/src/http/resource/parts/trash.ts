import { RequestMethod } from '@nestjs/common';
import { Rows } from '../../decorators.js';
import { readDeletedRow, readPage } from '../../read-rows.js';
import type { SerializerRows } from '../../rows.js';
import { onRowInUrl, restoreDeletedRow } from '../../write-rows.js';
import { assertHasTrash } from '../../../operation/write.js';
import { COUNTS_AS } from '../../../plan/model/actions.js';
import { FOR_RESPONSE, type ResourcePart, ROW } from '../part.js';
import { resourceOf } from '../resource.js';

/** Lists soft-deleted rows as `GET /trash`, and brings one back with `POST /:id/restore`. */
export const trash: ResourcePart = {
  options: ['trash'],
  routes: (options) =>
    options.trash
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
        ]
      : [],
  forRoute(route, runtime) {
    const { name } = route;
    if (!resourceOf(route)?.options.trash || (name !== 'trash' && name !== 'restore'))
      return undefined;
    return {
      check: () =>
        assertHasTrash({ boundDto: runtime.boundDto(route.dto), settings: runtime.settings }),
      describe(draft) {
        draft.summary = name === 'trash' ? 'List the deleted rows' : 'Restore a deleted row';
        if (name === 'restore')
          draft.statuses[409] = 'Another row has taken one of its unique values';
      },
    };
  },
};
