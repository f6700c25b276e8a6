import { Controller } from '@nestjs/common';
import {
  Field,
  Policy,
  ResourceController,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { Column, Entity, JoinTable, ManyToMany, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { useApp } from '../support/app.js';

declare module 'nestjs-relational-serializer' {
  interface SerializerUser {
    orgId?: number;
  }
}

// #region policy-tenants
@Policy({
  scope: ({ user }) => ({ orgId: user?.orgId }),
  set: ({ user }) => ({ orgId: user?.orgId }),
})
abstract class OrgEntity {
  @PrimaryGeneratedColumn() id!: number;
  @Column() orgId!: number;
}

@Entity()
@Unique(['orgId', 'name'])
class Label extends OrgEntity {
  @Column() name!: string;
}

@Entity()
class Invoice extends OrgEntity {
  @Column() title!: string;
  @ManyToMany(() => Label) @JoinTable() labels!: Label[];
}

@Serializer(() => Invoice)
class InvoiceDto {
  @Field() title!: string;
  @SlugRelated('name', { create: true }) labels!: string[]; // each tenant has its own
}

@Controller('invoices')
class InvoicesController extends ResourceController(InvoiceDto) {}
// #endregion

const app = useApp({
  entities: [Label, Invoice],
  controllers: [InvoicesController],
});

it('keeps tenants apart, and lets a job see them all', async () => {
  for (const orgId of [1, 2])
    await app.send('POST /invoices', { title: `of ${orgId}`, labels: ['due'] }, { as: { orgId } });
  expect((await app.send('GET /invoices', undefined, { as: { orgId: 2 } })).body.results).toEqual([
    { title: 'of 2', labels: ['due'] },
  ]);
  expect(await app.stored('label', 'orgId', 'name')).toEqual([
    [1, 'due'],
    [2, 'due'],
  ]);

  const { serializer } = app;
  // #region policy-system
  const { results } = await serializer.page(InvoiceDto, {}, { system: true }); // of every tenant
  await serializer.create(
    InvoiceDto,
    { title: 'Welcome', labels: ['due'] },
    { user: { id: 0, orgId: 3 } },
  );
  // #endregion
  expect([results.map(({ orgId }) => orgId), await app.stored('label', 'orgId')]).toEqual([
    [1, 2],
    [1, 2, 3],
  ]);
});
