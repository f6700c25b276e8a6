import { RequestMethod } from '@nestjs/common';
import { COUNTS_AS } from '../../../plan/model/actions.js';
import { Rows } from '../../decorators.js';
import { requirePrimaryKey } from '../../routes/route.js';
import type { SerializerRows } from '../../rows.js';
import type { ResourcePart } from '../part.js';
import { resourceOf } from '../resource.js';

/** Streams every row of a list as `GET /export.csv` and `GET /export.ndjson`. */
export const exportRows: ResourcePart = {
  options: ['export'],

  routes: (options) =>
    options.export
      ? [
          {
            name: 'export',
            verb: RequestMethod.GET,
            path: ['export.csv', 'export.ndjson'],
            sibling: COUNTS_AS.export,
            action: 'list',
            parameters: [Rows()],
            handler: async (rows: SerializerRows) => rows.stream(),
          },
        ]
      : [],

  forRoute(route, runtime) {
    if (route.name !== 'export' || !resourceOf(route)?.options.export) return undefined;
    return {
      check: () => requirePrimaryKey(route, runtime.boundDto(route.dto), 'export'),
      describe(draft) {
        const isCsv = draft.path.endsWith('.csv');
        draft.summary = `Export the list as ${isCsv ? 'CSV' : 'NDJSON'}`;
        draft.idSuffix = isCsv ? 'Csv' : 'Ndjson';
        draft.paging = { ...draft.paging, style: 'none' };
        draft.content = {
          [isCsv ? 'text/csv' : 'application/x-ndjson']: { schema: { type: 'string' } },
        };
      },
    };
  },
};
