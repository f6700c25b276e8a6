import { Readable } from 'node:stream';
import { Controller, Get, StreamableFile } from '@nestjs/common';
import { ClsModule, ClsServiceManager } from 'nestjs-cls';
import {
  Computed,
  Field,
  ResourceController,
  Rows,
  Serializer,
  SerializerRows,
} from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import { ADAPTERS, useApp } from '../../support/app.js';
import { Numbered } from '../../support/recipes.js';

@Entity()
class Parcel extends Numbered {
  @Column() label: string;
  @Column({ default: 1 }) depot: number;
}

const cls = () => ClsServiceManager.getClsService();

@Serializer(() => Parcel, { scope: () => ({ depot: cls().get('depot') }) })
class ParcelDto {
  @Field() label: string;
  @Computed(() => cls().get('depot')) seenAt: number;
}

@Controller('parcels')
class ParcelsController extends ResourceController(ParcelDto, { export: true }) {
  @Get('by/hand') byHand(@Rows() rows: SerializerRows) {
    const stream = rows.stream();
    async function* lines() {
      for await (const row of stream) yield `${JSON.stringify(row)}\n`;
    }
    return new StreamableFile(Readable.from(lines()));
  }
}

describe.each(ADAPTERS)('an export on %s', (adapter) => {
  const tenant = useApp({ entities: [Parcel] });
  let manager: () => any;
  const app = useApp({
    adapter,
    entities: [Parcel],
    controllers: [ParcelsController],
    imports: [
      ClsModule.forRoot({ interceptor: { mount: true, setup: (store) => store.set('depot', 1) } }),
    ],
    options: { manager: () => manager() },
  });

  async function expectTenantsRows(path: string) {
    // Long rows fill the socket's buffer, so that later batches start from its context.
    const label = 't'.repeat(200);
    await tenant.fill(Parcel, 1100, () => ({ label }));
    await app.fill(Parcel, 1100, () => ({ label: 'default' }));

    const lines = (await app.send(`GET /parcels/${path}`)).body.trim().split('\n');
    expect(lines).toHaveLength(1100);
    expect([...new Set(lines)]).toEqual([JSON.stringify({ label, seenAt: 1 })]);
  }

  it.each(['export.ndjson', 'by/hand'])(
    "reads each batch of %s in the request's context",
    (path) => {
      manager = () => (cls().get('depot') ? tenant.db : undefined);
      return expectTenantsRows(path);
    },
  );

  it('stays on the database of its first batch', () => {
    let hasRead = false;
    tenant.onStatement = (statement) =>
      (hasRead ||= statement.startsWith('SELECT') && /LIMIT/.test(statement));
    manager = () => (hasRead ? undefined : tenant.db);
    return expectTenantsRows('export.ndjson');
  });
});
