import { Transform } from 'class-transformer';
import { Field, HiddenFor, Serializer, WriteOnly } from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import { SECRET } from '../../support/app.js';
import { bootError } from '../../support/boot.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Account extends Numbered {
  @Column({ default: '' }) name: string;
  @Column({ default: '' }) pin: string;
  @Column({ type: 'decimal', precision: 6, scale: 2, default: 0 }) balance: number;
}

const boot = (dto, options?, module?) =>
  bootError({
    entities: [Account],
    controllers: [resource('accounts', dto, options)],
    options: module,
  });
const plain = () => dtoOf(Account, { id: Field(), name: Field() });

it('starts on no options without a warning', async () => {
  const warnings: string[] = [];
  const logger = { log() {}, error() {}, warn: (text) => warnings.push(text) };
  const controllers = [resource('accounts', plain())];
  const error = await bootError({
    entities: [Account],
    controllers,
    configure: (nest) => nest.useLogger(logger),
  });
  expect([error, warnings]).toEqual([undefined, []]);
});

it.each(['strict', 'exceptionFactory'])('has no option %s', async (name) => {
  expect(await boot(plain(), {}, { [name]: true })).toContain(`"${name}" is not an option here`);
});

describe('a route that needs a secret', () => {
  const withPin = (rule) => dtoOf(Account, { id: Field(), pin: [Field(), rule] });
  const paging = { style: 'cursor' };

  it.each([
    ['an ETag over a write-only field', () => withPin(WriteOnly()), { etag: true }],
    [
      'an ETag over a masked field',
      () => withPin(Transform(() => '*', { toPlainOnly: true })),
      { etag: true },
    ],
    ['a cursor over a key that is not shown', () => dtoOf(Account, { name: Field() }), { paging }],
    [
      'a cursor over a hidden key',
      () => dtoOf(Account, { id: [Field(), HiddenFor(({ user }) => !user)] }),
      { paging },
    ],
    [
      'a cursor over a masked key',
      () => dtoOf(Account, { id: [Field(), Transform(() => '*', { toPlainOnly: true })] }),
      { paging },
    ],
    ['a cursor over a column that is not shown', plain, { paging, defaultOrdering: 'pin' }],
    [
      'a cursor over a hidden field',
      () => withPin(HiddenFor(({ user }) => !user)),
      { paging, defaultOrdering: 'pin' },
    ],
  ])('does not start without one: %s', async (_, dto, options) => {
    expect(await boot(dto(), options)).toContain('Give the module a `secret`');
    expect(await boot(dto(), options, { secret: SECRET })).toBeUndefined();
  });

  it('is not one whose tags and cursors hold only what is shown', async () => {
    expect(await boot(plain(), { etag: true, paging, ordering: ['name'] })).toBeUndefined();
  });
});

describe('a build with no type metadata', () => {
  const untyped = (options = {}) => {
    @Serializer(() => Account)
    class Dto {
      @Field() name: string;
      @Field(options) balance: number;
    }
    for (const key of ['name', 'balance'])
      Reflect.deleteMetadata('design:type', Dto.prototype, key);
    return Dto;
  };

  it('does not start where a field would change its JSON, until the field names its type', async () => {
    expect(await boot(untyped())).toMatch(/^Dto.balance: .*`emitDecoratorMetadata`/);
    expect(await boot(untyped({ type: Number }))).toBeUndefined();
  });
});
