import { Transform } from 'class-transformer';
import {
  Field,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  WriteOnly,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  VersionColumn,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Vault extends Numbered {
  @Column() code: string;
  @VersionColumn() version: number;
}

@Entity()
class Slot extends Numbered {
  @Column() code: string;
  @ManyToOne(() => Safe, (safe) => safe.slots) safe: any;
}

@Entity()
class Safe extends Numbered {
  @Column() pin: string;
  @Column() card: string;
  @Column() hint: string;
  @Column() inner: string;
  @Column('simple-json') prefs: any;
  @Column('simple-json') keys: any;
  @Column('simple-json') whole: any;
  @VersionColumn() version: number;
  @OneToOne(() => Vault) @JoinColumn() vault: any;
  @ManyToOne(() => Vault) spare: any;
  @ManyToMany(() => Vault) @JoinTable() others: any[];
  @OneToMany(() => Slot, (slot) => slot.safe) slots: any[];
}

class KeysDto {
  @Field({ required: false }) name: string;
  @Field() @WriteOnly() key: string;
}

class InnerDto {
  @Field() inner: string;
}

const SlotDto = dtoOf(Slot, { id: Field(), code: [Field(), WriteOnly()] });
const schema: any = {
  '~standard': {
    validate: (value) =>
      'key' in value ? { issues: [{ message: 'no', path: ['key'] }] } : { value },
  },
};
let seen: unknown[];

@Serializer(() => Safe, {
  allow: ({ user }) => Boolean(user),
  afterSave: () => void seen.push('afterSave'),
})
class SafeDto {
  @Field() version: number;
  @Field() @WriteOnly() pin: string;
  @Field() @Transform(() => '***', { toPlainOnly: true }) card: string;
  @Field()
  @HiddenFor({ except: ['update'] })
  @HiddenFor(({ action }) => action === 'retrieve')
  hint: string;
  @Field({ source: 'prefs.key' }) @WriteOnly() prefKey: string;
  @Nested(() => KeysDto) keys: KeysDto;
  @Field({ schema }) @WriteOnly() whole: object;
  @Nested(() => InnerDto, { source: '.' }) @WriteOnly() group: InnerDto;
  @Field({ source: 'vault.code' }) @WriteOnly() vaultCode: string;
  @Field({ source: 'vault.version' }) @ReadOnly() vaultVersion: number;
  @PrimaryKeyRelated() @WriteOnly() spare: number;
  @PrimaryKeyRelated() @WriteOnly() others: number[];
  @Nested(() => SlotDto, { owned: true }) slots: object[];
}

const app = useApp({
  entities: [Vault, Slot, Safe],
  controllers: [resource('safes', SafeDto, { dryRun: true })],
  options: { onChange: () => void seen.push('onChange') },
});
const as = { id: 1 };

beforeEach(async () => {
  const [vault] = await app.seed(Vault, { code: '1' }, { code: '2' });
  const json = { key: '1' };
  const texts = { pin: '1', card: '1', hint: '1', inner: '1' };
  const [safe] = await app.seed(Safe, {
    ...texts,
    prefs: json,
    keys: json,
    whole: { n: '1' },
    vault,
    spare: vault,
    others: [vault],
  });
  await app.seed(Slot, { safe, code: '1' });
});

it.each<[string, (guess: string) => object]>([
  ['a write-only column', (pin) => ({ pin })],
  ['a masked column', (card) => ({ card })],
  ['a column that predicates hide', (hint) => ({ hint })],
  ['a write-only key of JSON', (prefKey) => ({ prefKey })],
  ['a write-only key of a document', (key) => ({ keys: { key } })],
  ['a write-only JSON value', (n) => ({ whole: { n } })],
  ['a column in a write-only group', (inner) => ({ group: { inner } })],
  ['a flat field', (vaultCode) => ({ vaultCode })],
  ['a to-one', (spare) => ({ spare })],
  ['a list of links', (other) => ({ others: [other] })],
  ['a column of an owned row', (code) => ({ slots: [{ id: 1, code }] })],
])('answers a right and a wrong guess at %s alike', async (_, bodyWith) => {
  const answers = async (guess: string) => {
    seen = [];
    const refused = await app.send('PATCH /safes/1', bodyWith(guess));
    const tried = await app.send('PATCH /safes/1?dryRun=true', bodyWith(guess), { as });
    return [refused.status, tried.status, tried.body, seen];
  };
  const [right, wrong] = await app.unchanging(async () => [await answers('1'), await answers('2')]);
  expect(right).toEqual(wrong);
  expect(right).toMatchObject([403, 200, { version: 2 }, ['afterSave']]);
});

it('counts a response that is sent back as no change', async () => {
  const { body } = await app.send('GET /safes/1');
  expect((await app.unchanging(() => app.send('PUT /safes/1', body, { as }))).body).toEqual(body);
});

it('refuses to merge into a write-only value that a schema judges, whatever it holds', async () => {
  const headers = { 'content-type': 'application/merge-patch+json' };
  const merge = () =>
    app.refused(() => app.send('PATCH /safes/1', { whole: { n: '2' } }, { as, headers }));
  const before = await merge();
  await app.db.update(Safe, 1, { whole: { key: 'stored' } as any });
  expect([before, await merge()]).toEqual([['whole invalid'], ['whole invalid']]);
});
