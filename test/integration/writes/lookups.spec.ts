import { PrimaryKeyRelated, Serializer, SlugRelated } from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn, Raw, VirtualColumn } from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';

@Entity()
class Rack {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 20 }) name: string;
}

// Only the database knows which texts this column can be compared with.
const FUSSY: any = IS_POSTGRES ? { type: 'macaddr' } : { charset: IS_MYSQL ? 'latin1' : undefined };

@Entity()
class Port {
  @PrimaryGeneratedColumn() id: number;
  @Column({ type: 'varchar', ...FUSSY, unique: true }) address: string;
}

@Entity()
class Label {
  @PrimaryGeneratedColumn() id: number;
  @VirtualColumn({ type: 'int', query: () => 'SELECT COUNT(*) FROM rack' }) racks: number;
}

@Entity()
class Cable {
  @ManyToOne(() => Label) label;
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Rack) rack;
  @ManyToOne(() => Port) port;
  @ManyToOne(() => Rack) spare;
}

const isOpen = () => ({
  name: Raw((name) => `${name} <> :shut AND :shut <> ''`, { shut: 'shut' }),
});

@Serializer(() => Cable)
class CableDto {
  @PrimaryKeyRelated() label;
  @PrimaryKeyRelated({ scope: isOpen }) rack;
  @SlugRelated('address') port;
  @SlugRelated('name', { scope: isOpen }) spare;
}

const app = useApp({ entities: [Rack, Port, Label, Cable] });
const ADDRESS = '08:00:2b:01:02:03';
const BODY = { rack: 1, port: ADDRESS, spare: 'second' };

beforeEach(async () => {
  await app.seed(Rack, { name: 'first' }, { name: 'second' }, { name: 'shut' });
  await app.seed(Port, { address: ADDRESS });
});

it('looks up the references to several tables, and by several keys, in one statement', async () => {
  expect(await app.statements(() => app.serializer.validate(CableDto, BODY))).toHaveLength(1);
  await app.serializer.create(CableDto, BODY);
  expect(await app.stored('cable', 'rackId', 'portId', 'spareId')).toEqual([[1, 1, 2]]);
});

it('gives a target the same values, whatever else the body names', async () => {
  await app.seed(Label, {});
  const { label } = await app.serializer.validate<Cable>(CableDto, { ...BODY, label: 1 });
  expect(label).toEqual((await app.serializer.validate<Cable>(CableDto, { label: 1 })).label);
  expect(Number(label.racks)).toBe(3);
});

it('holds each of them to its own scope', async () => {
  const create = (body: object) => app.refused(() => app.serializer.create(CableDto, body));
  expect(await create({ ...BODY, rack: 3 })).toEqual(['rack does_not_exist']);
  expect(await create({ ...BODY, spare: 'shut' })).toEqual(['spare does_not_exist']);
  expect(await create({ rack: 9, port: ADDRESS.replace('3', '4'), spare: 'no' })).toEqual([
    'rack does_not_exist',
    'port does_not_exist',
    'spare does_not_exist',
  ]);
});

it.each(['create', 'validate'])('names the key that the database refuses in %s', async (verb) => {
  const issues = await app.refused(() => app.serializer[verb](CableDto, { ...BODY, port: '😀' }));
  expect(issues).toEqual([IS_SQLITE ? 'port does_not_exist' : 'port invalid']);
});
