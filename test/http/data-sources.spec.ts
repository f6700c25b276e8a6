import { Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import {
  Field,
  RelationalSerializerModule,
  Serializer,
  SerializerService,
} from 'nestjs-relational-serializer';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { createDatabase } from '../support/database.js';

@Entity()
class Order {
  @PrimaryGeneratedColumn() id: number;
  @Column() text: string;
}
@Entity()
class Trace {
  @PrimaryGeneratedColumn() id: number;
  @Column() text: string;
}
@Serializer(() => Order)
class OrderDto {
  @Field() text;
}
@Serializer(() => Trace)
class TraceDto extends OrderDto {}

@Module({ providers: [{ provide: 'NAME', useValue: 'archive' }], exports: ['NAME'] })
class NameModule {}

it.each([
  [
    'whichever has the entity, the default first',
    () => RelationalSerializerModule.forRoot(),
    [1, 1, 1],
  ],
  [
    'the one that the options name',
    () =>
      RelationalSerializerModule.forRootAsync({
        imports: [NameModule],
        inject: ['NAME'],
        useFactory: (dataSource: string) => ({ dataSource }),
      }),
    [0, 2, 1],
  ],
])("uses %s, unless a call's manager says otherwise", async (_, serializerModule, counts) => {
  const databases = [await createDatabase(), await createDatabase()];
  const module = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot({
        ...databases[1].options,
        name: 'archive',
        entities: [Order, Trace],
        synchronize: true,
      }),
      TypeOrmModule.forRoot({ ...databases[0].options, entities: [Order], synchronize: true }),
      serializerModule(),
    ],
  }).compile();
  try {
    await module.init();
    const [main, archive] = [undefined, 'archive'].map(
      (name) => module.get(getDataSourceToken(name)).manager,
    );
    const serializer = module.get(SerializerService);
    await serializer.create(OrderDto, { text: 'a' });
    await serializer.create(OrderDto, { text: 'b' }, { manager: archive });
    await serializer.create(TraceDto, { text: 'c' });
    expect([
      await main.count(Order),
      await archive.count(Order),
      await archive.count(Trace),
    ]).toEqual(counts);
  } finally {
    await module.close();
    for (const database of databases) await database.drop();
  }
});
