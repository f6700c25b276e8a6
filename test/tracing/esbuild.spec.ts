import { Controller } from '@nestjs/common';
import { transformSync } from 'esbuild';
import * as library from 'nestjs-relational-serializer';
import { compileFunction } from 'node:vm';
import * as typeorm from 'typeorm';
import { TestApp } from '../support/app.js';

const SOURCE = `
  @Entity()
  class Item {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar') name: string;
    @Column('integer') stock: number;
    @Column('decimal', { precision: 6, scale: 2 }) price: number;
    @Column('decimal', { precision: 6, scale: 2 }) cost: number;
    @Column('bigint') views: number;
    @Column('smallint') active: boolean;
    @Column('simple-json') sizes: object[];
  }
  class SizeDto {
    @Field({ type: Number }) width: number;
  }
  @Serializer(() => Item)
  class ItemDto extends Columns(() => Item, ['id', 'name', 'stock', 'price']) {
    @Field({ type: Number }) cost: number;
    @Field() views: number;
    @Field() active: boolean;
    @Nested(() => SizeDto) sizes: SizeDto[];
  }
  @Controller('items')
  class Items extends ResourceController(ItemDto) {}
  exports.entities = [Item];
  exports.controllers = [Items];
`;

it('refuses at boot each field whose JSON a build with esbuild changes', async () => {
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  const { code } = transformSync(SOURCE, { loader: 'ts', tsconfigRaw });
  const names = { ...typeorm, ...library, Controller, Number, exports: {} };
  compileFunction(code, Object.keys(names))(...Object.values(names));
  const app = new TestApp();
  const error = await app
    .start(names.exports)
    .catch((thrown) => thrown)
    .finally(() => app.stop());
  expect(
    [...error.message.matchAll(/- (\S+): .*no type metadata. Give it a `type`/g)].map(
      ([, name]) => name,
    ),
  ).toEqual(['ItemDto.price', 'ItemDto.views', 'ItemDto.active', 'ItemDto.sizes']);
});
