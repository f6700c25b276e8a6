import { Aggregate, Field, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany } from 'typeorm';
import { useApp } from '../../support/app.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Person extends Numbered {
  @Column({ default: '' }) name: string;
  @Column({ type: 'varchar', length: 30, unique: true, nullable: true }) handle: string;
  @Column({ type: 'bigint', default: 0 }) points: string;
  @OneToMany(() => Payment, (payment) => payment.person) payments: Payment[];
}

@Entity()
class Payment extends Numbered {
  @Column({ type: 'decimal', precision: 8, scale: 2 }) amount: number;
  @ManyToOne(() => Person, (person) => person.payments) person: Person;
}

@Serializer(() => Person)
class PersonDto {
  @Field() id: number;
  @Field() name: string;
  @Field() handle: string;
  @Field() points: number;
  @Aggregate('sum', 'payments.amount') paid: number;
}

@Serializer(() => Payment)
class PaymentDto {
  @Field() amount: number;
}

const app = useApp({
  entities: [Person, Payment],
  controllers: [
    resource('people', PersonDto, { filters: ['name', 'handle'], search: ['name'] }),
    resource('handles', PersonDto, { lookup: 'handle' }),
    resource('payments', PaymentDto, { summary: { total: { fn: 'sum', of: 'amount' } } }),
  ],
});
const [COMPOSED, APART] = ['Zo\u00eb', 'Zoe\u0308'];

describe('text', () => {
  it.each(['\ufa19', APART, '\u212b'])('%j is stored as it is sent', async (name) => {
    const { body } = await app.send('POST /people', { name });
    expect([body.name, await app.stored('person', 'name')]).toEqual([name, [name]]);
  });

  it('can be edited from one form to the other', async () => {
    await app.seed(Person, { name: COMPOSED });
    await app.send('PATCH /people/1', { name: APART });
    expect(await app.stored('person', 'name')).toEqual([APART]);
  });

  it('is found in both forms by a filter and a search', async () => {
    await app.seed(Person, { name: COMPOSED }, { name: APART }, { name: 'Max' });
    for (const key of ['name', 'name__contains', 'name__startswith', 'search'])
      for (const name of [COMPOSED, APART]) {
        const { body } = await app.send(`GET /people?${key}=${encodeURIComponent(name)}`);
        expect([key, name, body.results.map(({ id }) => id)]).toEqual([key, name, [1, 2]]);
      }
  });

  it('is found by the usual form of a variant ideograph', async () => {
    await app.seed(Person, { name: '\ufa19\u7530' });
    for (const key of ['name', 'search'])
      for (const name of ['\ufa19\u7530', '\u795e\u7530'])
        expect((await app.send(`GET /people?${key}=${encodeURIComponent(name)}`)).body.count).toBe(
          1,
        );
  });

  it('is normalised in a unique column, so that two forms are one value', async () => {
    expect((await app.send('POST /people', { handle: APART })).body.handle).toBe(COMPOSED);
    expect(await app.refused(() => app.send('POST /people', { handle: COMPOSED }))).toEqual([
      'handle unique',
    ]);
    expect((await app.send(`GET /handles/${encodeURIComponent(APART)}`)).status).toBe(200);
  });
});

describe('a field that is declared as a number', () => {
  it('gives an error for a bigint that a number cannot hold', async () => {
    await app.seed(Person, { points: '9007199254740991' }, {});
    await app.db.query('UPDATE person SET points = 9007199254740993 WHERE id = 2');
    expect((await app.send('GET /people/1')).body.points).toBe(Number.MAX_SAFE_INTEGER);
    await expect(app.serializer.render(PersonDto, { id: 2 })).rejects.toThrow(/PersonDto.points/);
    expect(
      await app.refused(() => app.send('POST /people', { points: '9007199254740993' })),
    ).toEqual([expect.stringMatching(/^points /)]);
  });

  it('shows the sum of a decimal as a number', async () => {
    const [person] = await app.seed(Person, {});
    await app.seed(Payment, { person, amount: 0.1 }, { person, amount: 0.2 });
    expect((await app.send('GET /people/1')).body.paid).toBe(0.3);
    expect((await app.send('GET /payments/summary')).body).toEqual({ total: 0.3 });
  });
});
