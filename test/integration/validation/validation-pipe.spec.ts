import { ValidationPipe } from '@nestjs/common';
import { Transform, Type } from 'class-transformer';
import * as rules from 'class-validator';
import { Field, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { useApp } from '../../support/app.js';

@Entity('sample')
class Sample {
  @PrimaryGeneratedColumn() id: number;
  @Column({ type: 'text', nullable: true }) text: string;
  @Column({ type: 'time', nullable: true }) time: string;
  @Column({ type: 'date', nullable: true }) day: string;
  @Column({ nullable: true }) instant: Date;
  @Column({ type: 'int', nullable: true }) count: number;
  @Column({ type: 'bigint', nullable: true }) big: string;
  @Column({ type: 'decimal', precision: 8, scale: 2, nullable: true }) price: string;
  @Column({ type: 'uuid', nullable: true }) uuid: string;
  @Column({ nullable: true }) flag: boolean;
  @Column({ type: 'simple-array', nullable: true }) words: string[];
  @Column({ type: 'simple-json', nullable: true }) json: any;
}

const app = useApp({ entities: [Sample] });
const pipe = new ValidationPipe({ transform: true });

function dtoOf(property: string, declared: unknown, ...decorators: PropertyDecorator[]) {
  class Dto {}
  Reflect.defineMetadata('design:type', declared, Dto.prototype, property);
  for (const decorator of decorators) decorator(Dto.prototype, property);
  Serializer(() => Sample)(Dto);
  return Dto;
}
const ours = (dto, body) =>
  app.serializer.validate(dto, body).then(
    () => [],
    (error) => {
      if (!error.issues) throw error;
      return error.issues.map(({ message }) => message);
    },
  );
const theirs = (dto, body) =>
  pipe.transform(body, { type: 'body', metatype: dto }).then(
    () => [],
    (error) => error.getResponse().message,
  );

const ARGUMENTS = {
  Equals: ['10:00'],
  NotEquals: ['10:00'],
  IsIn: [['10:00', 5, '1.5']],
  IsNotIn: [['10:00', 5, '1.5']],
  IsEnum: [{ A: '10:00', B: 5 }],
  IsDivisibleBy: [2],
  Min: [3],
  Max: [3],
  MinDate: [new Date(0)],
  MaxDate: [new Date(0)],
  Contains: [':00'],
  NotContains: [':00:00'],
  IsByteLength: [1, 5],
  Length: [2, 5],
  MinLength: [4],
  MaxLength: [5],
  Matches: [/^\d+[:.]\d+$/],
  IsHash: ['md5'],
  IsPassportNumber: ['US'],
  IsPostalCode: ['US'],
  IsIdentityCard: ['ES'],
  IsTaxId: ['en-US'],
  ArrayContains: [['a']],
  ArrayNotContains: [['a']],
  ArrayMinSize: [2],
  ArrayMaxSize: [1],
  IsInstance: [Date],
};
const NAMES = Object.keys(rules).filter(
  (name) => name in ARGUMENTS || (/^(Is|Array)[A-Z]\w*$/.test(name) && name !== 'IsOptional'),
);

/** A column, the type that a DTO declares for it, and values of that type's JSON that it can hold. */
const COLUMNS: [string, unknown, unknown[]][] = [
  ['text', String, ['', 'a@example.com', '10:00', '1.5', 'ABC']],
  ['time', String, ['10:00', '9:30', '10:00:00']],
  ['day', String, ['2027-03-01', '2027-3-1']],
  ['instant', String, ['2027-03-01', '2027-03-01T09:30:00+01:00', '2027-3-1 9:30']],
  ['count', Number, [0, 5, -4]],
  ['big', String, ['5', '9007199254740993']],
  ['price', String, ['1.5', '5']],
  ['price', Number, [1.5, 5]],
  ['uuid', String, ['3F2504E0-4F89-41D3-9A0C-0305E82C3301']],
  ['flag', Boolean, [true, false]],
  ['words', Array, [[], ['a', 'a'], ['b']]],
  ['json', Object, [{}, { a: 1 }]],
];

/** The same, for values that are read as something else than their JSON type. */
const CONVERTED: [string, unknown, unknown[]][] = [
  ['instant', Date, ['2027-03-01', '2027-03-01T09:30:00Z']],
  ['count', Number, ['5', '0']],
  ['price', String, [1.5, 5]],
  ['flag', Boolean, ['true', 0]],
];

const ruleOf = (name: string) => rules[name](...(ARGUMENTS[name] ?? []));

describe('every rule of class-validator', () => {
  it('is covered', () => expect(NAMES.length).toBeGreaterThan(95));

  it.each(COLUMNS)('judges the column %s as the pipe does', async (property, declared, values) => {
    for (const name of NAMES) {
      const dto = dtoOf(property, declared, ruleOf(name));
      for (const value of values) {
        const body = { [property]: value };
        const expected = await theirs(dto, body);
        expect([name, value, await ours(dto, body)]).toEqual([name, value, expected]);
      }
    }
  });

  it.each(CONVERTED)(
    'passes a converted %s that the pipe passes as sent or as converted',
    async (property, declared, values) => {
      const bare = dtoOf(property, declared, rules.Allow());
      for (const name of NAMES) {
        const dto = dtoOf(property, declared, ruleOf(name));
        for (const value of values) {
          const body = { [property]: value };
          const converted: any = await app.serializer.validate(bare, body);
          const passes = [
            (await theirs(dto, body)).length === 0,
            (await theirs(dto, { [property]: converted[property] })).length === 0,
          ];
          const forbids = ['NotEquals', 'IsNotIn'].includes(name);
          const expected = forbids ? passes.every(Boolean) : passes.some(Boolean);
          expect([name, value, (await ours(dto, body)).length === 0]).toEqual([
            name,
            value,
            expected,
          ]);
        }
      }
    },
  );

  it('refuses another spelling of a forbidden value', async () => {
    const dto = dtoOf('time', String, rules.IsNotIn(['10:00:00']));
    expect(await app.refused(() => app.serializer.create(dto, { time: '10:00' }))).toEqual([
      'time isNotIn',
    ]);
  });

  it('stores the parsed value, and takes back what it shows', async () => {
    @Serializer(() => Sample)
    class Dto {
      @rules.IsMilitaryTime() time: string;
      @Field() @rules.IsDateString() instant: Date;
      @Field() count: number;
    }
    const row = await app.serializer.create(Dto, { time: '10:00', instant: '2027-03-01' });
    expect(await app.stored('sample', 'time')).toEqual(['10:00:00']);
    const shown = await app.serializer.render(Dto, row, { checkOutput: true });
    await app.serializer.update(Dto, row, { ...shown, count: 2 }, { partial: true });
    expect(await app.stored('sample', 'count')).toEqual([2]);
  });
});

it('shows a custom rule the text that was sent, in its value and in its object', async () => {
  const seen: unknown[] = [];
  const validate = (value, { object }: any) => seen.push([value, object.time]) > 0;
  const dto = dtoOf('time', String, rules.ValidateBy({ name: 'spy', validator: { validate } }));
  await theirs(dto, { time: '9:30' });
  await ours(dto, { time: '9:30' });
  expect(seen).toEqual([
    ['9:30', '9:30'],
    ['9:30', '9:30'],
  ]);
});

describe('@Type', () => {
  it.each<[string, any, unknown[]]>([
    ['count', Number, ['5', 5, '0']],
    ['instant', Date, ['2027-03-01T09:30:00Z']],
    ['flag', Boolean, [true, false]],
    ['price', Number, ['1.5', 5]],
    ['price', String, ['1.5', '5']],
  ])('converts %s for every rule as it does in the pipe', async (property, type, values) => {
    for (const name of NAMES) {
      const dto = dtoOf(
        property,
        type,
        Type(() => type),
        ruleOf(name),
      );
      for (const value of values) {
        const body = { [property]: value };
        const expected = await theirs(dto, body);
        expect([name, value, await ours(dto, body)]).toEqual([name, value, expected]);
      }
    }
  });

  it('converts a value before @Transform gets it', async () => {
    const next = Transform(({ value }) => value + 1);
    const dto = dtoOf(
      'count',
      Number,
      Type(() => Number),
      next,
      rules.IsInt(),
    );
    const body = { count: '5' };
    expect(await pipe.transform(body, { type: 'body', metatype: dto })).toEqual({ count: 6 });
    expect(await app.serializer.validate(dto, body)).toEqual({ count: 6 });
  });

  class Shape {
    @rules.IsString() kind: string;
  }
  class Circle extends Shape {
    @rules.Min(1) radius: number;
  }

  it.each([
    [Object, [{ kind: 'a', radius: 1 }, { kind: 'a', radius: 0 }, { radius: 1 }, 'text']],
    [Array, [[], [{ kind: 'a', radius: 1 }], [{ kind: 'a', radius: 0 }], [5]]],
  ])('nests a class as the pipe does', async (declared, values) => {
    const dto = dtoOf(
      'json',
      declared,
      Type(() => Circle),
      rules.ValidateNested(),
    );
    for (const json of values) {
      const expected = (await theirs(dto, { json })).length > 0;
      expect([json, (await ours(dto, { json })).length > 0]).toEqual([json, expected]);
    }
  });

  const discriminator = { property: 'kind', subTypes: [{ name: 'circle', value: Circle }] };
  it.each<[unknown, PropertyDecorator, RegExp]>([
    [Object, Type(() => Shape, { discriminator }), /chooses a class/],
    [
      Object,
      Type(() => Shape, { discriminator, keepDiscriminatorProperty: true }),
      /chooses a class/,
    ],
    [Object, Type((help) => (help?.object.round ? Circle : Shape)), /chooses a class/],
    [Object, Type((help) => (help!.object.round ? Circle : Shape)), /reads the value/],
    [Map, Type(() => Circle), /is a Map/],
  ])('says so where it cannot do as the pipe does', async (declared, type, cause) => {
    const dto = dtoOf('json', declared, type, rules.ValidateNested());
    await expect(ours(dto, {})).rejects.toThrow(cause);
  });
});

describe('a @Transform with no direction', () => {
  const mask = ({ value }) => value.replace(/.(?=.{2})/g, '*');

  it('is refused on a field that is shown', async () => {
    const dto = dtoOf('text', String, Field(), Transform(mask));
    await expect(app.serializer.render(dto, [])).rejects.toThrow(/Dto.text: .*toPlainOnly/);
  });

  it('runs on a field that is only input', async () => {
    const dto = dtoOf(
      'text',
      String,
      rules.IsString(),
      Transform(({ value }) => value.trim()),
    );
    expect(await app.serializer.validate(dto, { text: ' a ' })).toEqual({ text: 'a' });
  });

  it('masks once it has a direction', async () => {
    const dto = dtoOf('text', String, Field(), Transform(mask, { toPlainOnly: true }));
    const row = await app.serializer.create(dto, { text: '4242' });
    expect(await app.serializer.render(dto, row)).toEqual({ text: '**42' });
  });
});

it.each(['IsNotEmpty', 'IsDefined'])('keeps the message of @%s for no value', async (name) => {
  for (const others of [
    [],
    [rules.IsString()],
    [Field()],
    [Field({ required: true, nullable: false })],
  ]) {
    const dto = dtoOf('text', String, rules[name]({ message: 'Give $property' }), ...others);
    for (const [text, code] of [
      [undefined, 'required'],
      [null, 'null'],
    ]) {
      await expect(app.serializer.validate(dto, { text })).rejects.toMatchObject({
        issues: [{ path: ['text'], code, message: 'Give text' }],
      });
    }
  }
});
