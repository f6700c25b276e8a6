import { Agent, request, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { Body, Controller, Get, ParseIntPipe, Patch, Query, Res } from '@nestjs/common';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { ResourceController } from '../../dist/cjs/index.js';
import * as floor from './admin-floor.js';
import { startApp } from './app.js';
import type { Work } from './measure.js';
import { MaterialDto, OwnedProjectDto, VIEWER, type Material } from './model.js';
import { LIBRARY } from './works.js';

@Controller('library/materials')
class Materials extends ResourceController(MaterialDto, {
  summary: { units: { fn: 'sum', of: 'units' }, byName: { fn: 'count', by: 'name' } },
  export: true,
  bulk: ['update'],
}) {}

@Controller('library/projects')
class Projects extends ResourceController(OwnedProjectDto) {}

@Controller('sql')
class HandWritten {
  constructor(private readonly db: DataSource) {}

  @Get('materials/summary') summary(): Promise<object> {
    return floor.summary(this.db);
  }
  @Get('materials/export.csv') export(@Res() response: ServerResponse): Promise<void> {
    return floor.exportCsv(this.db, response);
  }
  @Patch('materials') edit(@Body() edits: Material[]): Promise<object> {
    return floor.editUnits(this.db, edits);
  }
  @Get('projects') list(@Query('limit', ParseIntPipe) limit: number): Promise<object> {
    return floor.pageWithAbilities(this.db, limit);
  }
}

/** Serves the jobs of an admin screen while some work runs. `size` is the number of projects. */
export async function withAdminWorks(
  database: DataSourceOptions,
  size: number,
  use: (works: Record<string, Work<never>>) => Promise<void>,
): Promise<void> {
  const controllers = [Materials, Projects, HandWritten];
  const options = { ...database, synchronize: false };
  const app = await startApp(options, controllers, { user: () => VIEWER });
  const [origin, db] = [await app.getUrl(), app.get(DataSource)];
  const agent = new Agent({ keepAlive: true });
  const send = (path: string, body?: string): Promise<string> =>
    new Promise((resolve, reject) => {
      const sending = body && { method: 'PATCH', headers: { 'content-type': 'application/json' } };
      request(origin + path, { agent, ...sending }, (response) =>
        response.statusCode === 200
          ? resolve(text(response))
          : reject(new Error(`${path} answers ${response.statusCode}`)),
      )
        .on('error', reject)
        .end(body);
    });
  const contenders = (path: string, body?: string): Work['contenders'] => ({
    'Hand-written SQL': () => send(`/sql/${path}`, body),
    [LIBRARY]: () => send(`/library/${path}`, body),
  });
  const limit = size / 10;
  const rows = (size * 10).toLocaleString('en');
  const edits = Array.from({ length: limit }, (_, index) => ({ id: index + 1, units: 20 + index }));
  try {
    await use({
      summary: {
        title: `A sum and a count by name of ${rows} rows, over HTTP`,
        contenders: contenders('materials/summary'),
      },
      csv: {
        title: `An export of ${rows} rows, over HTTP`,
        contenders: contenders('materials/export.csv'),
      },
      bulk: {
        title: `A bulk edit of ${limit} rows, over HTTP`,
        contenders: contenders('materials', JSON.stringify(edits)),
        async outcome(body) {
          const stored = await db.query(`SELECT * FROM materials WHERE id <= ${limit} ORDER BY id`);
          await db.query(`UPDATE materials SET units = 1 WHERE id <= ${limit}`);
          return [body, stored];
        },
      },
      can: {
        title: `A page of ${limit} with \`@Can\`, over HTTP`,
        contenders: contenders(`projects?limit=${limit}`),
        outcome: async (body) => ({ ...JSON.parse(body as string), next: null, previous: null }),
      },
    });
  } finally {
    agent.destroy();
    await app.close();
  }
}
