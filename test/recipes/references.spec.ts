import { Injectable } from '@nestjs/common';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
} from 'typeorm';
import { useApp } from '../support/app.js';
import { Numbered, resource } from '../support/recipes.js';
import { AuthorDto } from '../support/shop-dtos.js';
import { Author, Book, SHOP } from '../support/shop.js';

@Entity('people')
class User extends Numbered {
  @Column({ length: 30, unique: true }) username: string;
  @Column({ default: '' }) fullName: string;
}

describe('writing an id and reading an object', () => {
  @Serializer(() => Book)
  class BookDto {
    @Field() title!: string;
    @Nested(() => AuthorDto) author!: AuthorDto;
  }
  const app = useApp({ entities: SHOP, controllers: [resource('books', BookDto)] });

  it("takes a key or an object, and answers with the object in the write's own response", async () => {
    await app.seed(Author, { name: 'Basho' }, { name: 'Buson' });
    expect(await app.send('POST /books', { title: 'Frogs', author: 1 })).toEqual(
      expect.objectContaining({
        status: 201,
        body: { title: 'Frogs', author: { id: 1, name: 'Basho' } },
      }),
    );
    expect((await app.send('PATCH /books/1', { author: { id: 2 } })).body.author).toEqual({
      id: 2,
      name: 'Buson',
    });
    expect(await app.stored('book', 'authorId')).toEqual([2]);
  });
});

describe('a separate field for the key', () => {
  @Entity()
  class Item extends Numbered {
    @Column() name: string;
  }
  @Entity()
  class Board extends Numbered {
    @ManyToOne(() => Item) item;
    @ManyToMany(() => Item) @JoinTable({ name: 'pin' }) pins;
  }
  @Serializer(() => Item)
  class ItemDto {
    @Field() name;
  }
  // #region separate-key
  @Serializer(() => Board)
  class BoardDto {
    @Nested(() => ItemDto) @ReadOnly() item!: ItemDto;
    @PrimaryKeyRelated({ source: 'item' }) @WriteOnly() itemId!: number;
    @Nested(() => ItemDto) @ReadOnly() pins!: ItemDto[];
    @PrimaryKeyRelated({ source: 'pins' }) @WriteOnly() pinIds!: number[];
  }
  // #endregion
  const app = useApp({ entities: [Item, Board], controllers: [resource('boards', BoardDto)] });

  it('writes through the keys and reads the objects', async () => {
    await app.seed(Item, { name: 'Map' }, { name: 'Rope' });
    await app.show('separate-key-http', 'POST /boards', { itemId: 1, pinIds: [1, 2] });
    expect([await app.stored('board', 'itemId'), await app.stored('pin', 'itemId')]).toEqual([
      [1],
      [1, 2],
    ]);
  });
});

describe('writing a name and reading an object', () => {
  @Entity()
  class Address extends Numbered {
    @Column() name: string;
    @Column() city: string;
  }
  @Entity()
  class Delivery extends Numbered {
    @ManyToOne(() => Address) address;
  }
  @Serializer(() => Address)
  class AddressDto {
    @Field() name;
    @Field() city;
  }
  // #region name-in-object-out
  @Serializer(() => Delivery)
  class DeliveryDto {
    @Nested(() => AddressDto, { lookup: 'name' }) address!: AddressDto;
  }
  // #endregion
  const app = useApp({
    entities: [Address, Delivery],
    controllers: [resource('deliveries', DeliveryDto)],
  });

  it('finds the row by its name', async () => {
    await app.seed(Address, { name: 'home', city: 'Cork' }, { name: 'office', city: 'Porto' });
    const { body } = await app.show('name-in-object-out-http', 'POST /deliveries', {
      address: 'office',
    });
    expect(await app.writes(() => app.send('PUT /deliveries/1', body))).toEqual([]);
    expect(await app.stored('delivery', 'addressId')).toEqual([2]);
  });
});

describe('two relations to one entity', () => {
  @Entity()
  class Transfer extends Numbered {
    @ManyToOne(() => User) sender;
    @ManyToOne(() => User) @JoinColumn({ referencedColumnName: 'username' }) recipient;
  }
  @Serializer(() => Transfer)
  class TransferDto {
    @SlugRelated<User>('username') sender!: string;
    @SlugRelated<User>('username') recipient!: string;
  }
  const app = useApp({
    entities: [User, Transfer],
    controllers: [resource('transfers', TransferDto)],
  });

  it('resolves both in one statement, whichever column each key points at', async () => {
    await app.seed(User, { username: 'alice' }, { username: 'bob' });
    const body = { sender: 'alice', recipient: 'bob' };
    expect(await app.send('POST /transfers', body)).toEqual(
      expect.objectContaining({ status: 201, body: { sender: 'alice', recipient: 'bob' } }),
    );
    expect(await app.stored('transfer', 'senderId', 'recipientUsername')).toEqual([[1, 'bob']]);
    expect(await app.statements(() => app.serializer.validate(TransferDto, body))).toHaveLength(1);
  });
});

describe('a row named by two values', () => {
  @Entity()
  class Club extends Numbered {
    @Column() name: string;
  }
  @Entity()
  class Membership extends Numbered {
    @ManyToOne(() => User) user;
    @ManyToOne(() => Club) group;
  }
  @Entity()
  class Badge extends Numbered {
    @ManyToOne(() => Membership) membership;
  }
  // #region two-values
  @Serializer(() => Membership)
  class MembershipDto {
    @SlugRelated('username') user!: string;
    @SlugRelated('name') group!: string;
  }

  @Serializer(() => Badge)
  class BadgeDto {
    @Nested(() => MembershipDto, { lookup: ['user.username', 'group.name'] })
    membership!: MembershipDto;
  }
  // #endregion
  const app = useApp({
    entities: [User, Club, Membership, Badge],
    controllers: [resource('badges', BadgeDto)],
  });

  it('finds the row that has both', async () => {
    const [alice, bob] = await app.seed(User, { username: 'alice' }, { username: 'bob' });
    const [chess, go] = await app.seed(Club, { name: 'chess' }, { name: 'go' });
    await app.seed(
      Membership,
      { user: alice, group: chess },
      { user: alice, group: go },
      { user: bob, group: chess },
    );
    await app.show('two-values-http', 'POST /badges', {
      membership: { user: 'alice', group: 'go' },
    });
    expect(await app.stored('badge', 'membershipId')).toEqual([2]);
    const post = (membership) => app.refused(() => app.send('POST /badges', { membership }));
    expect([await post({ user: 'bob', group: 'go' }), await post({ user: 'bob' })]).toEqual([
      ['membership does_not_exist'],
      ['membership invalid'],
    ]);
  });
});

describe('limiting what may be linked', () => {
  @Entity()
  class List extends Numbered {
    @Column() ownerId: number;
  }
  @Entity()
  class Subscriber extends Numbered {
    @ManyToMany(() => List) @JoinTable({ name: 'subscription' }) lists;
  }
  @Entity()
  class Advisor extends Numbered {
    @Column() school: string;
  }
  @Entity()
  class Student extends Numbered {
    @ManyToOne(() => Advisor) advisor;
  }
  // #region link-scope
  @Serializer(() => Subscriber)
  class SubscriberDto {
    @PrimaryKeyRelated<List>({ scope: ({ user }) => ({ ownerId: user?.id }) })
    lists!: number[];
  }

  // Served at /schools/:school/students.
  @Serializer(() => Student)
  class StudentDto {
    @PrimaryKeyRelated<Advisor>({ scope: ({ params }) => ({ school: params.school }) })
    advisor!: number;
  }
  // #endregion
  const app = useApp({
    entities: [List, Subscriber, Advisor, Student],
    controllers: [
      resource('subscribers', SubscriberDto),
      resource('schools/:school/students', StudentDto),
    ],
  });

  it("allows only the user's own lists, and none with no user", async () => {
    await app.seed(List, { ownerId: 1 }, { ownerId: 2 });
    await app.refused(() =>
      app.show('link-scope-http', 'POST /subscribers', { lists: [1, 2] }, { as: { id: 1 } }),
    );
    expect(await app.refused(() => app.send('POST /subscribers', { lists: [1] }))).toEqual([
      'lists.0 does_not_exist',
    ]);
    await app.send('POST /subscribers', { lists: [1] }, { as: { id: 1 } });
    expect(await app.stored('subscription', 'listId')).toEqual([1]);
  });

  it('allows only advisors of the school in the URL', async () => {
    await app.seed(Advisor, { school: 'north' });
    expect(
      await app.refused(() => app.send('POST /schools/south/students', { advisor: 1 })),
    ).toEqual(['advisor does_not_exist']);
    await app.send('POST /schools/north/students', { advisor: 1 });
    expect(await app.stored('student', 'advisorId')).toEqual([1]);
  });
});

describe('creating what is missing', () => {
  @Entity()
  class Category extends Numbered {
    @Column({ length: 30, unique: true }) name: string;
  }
  @Entity()
  class Team {
    @PrimaryColumn() id: number;
  }
  @Entity()
  class Expense extends Numbered {
    @ManyToOne(() => Category) category;
    @ManyToOne(() => Team) group;
    @ManyToOne(() => User) payer;
  }
  @Injectable()
  class Directory {
    async find(username: string) {
      return username === 'alice' ? { fullName: 'From the directory' } : null;
    }
  }
  // #region get-or-create
  @Serializer(() => Expense)
  class ExpenseDto {
    @SlugRelated('name', { create: true }) category!: string;
    @PrimaryKeyRelated({ create: true }) group!: number;

    // The callback gives the new row's other columns, or null to refuse.
    @SlugRelated<User>('username', { create: (name: string, { get }) => get(Directory).find(name) })
    payer!: string;
  }
  // #endregion
  const app = useApp({
    entities: [User, Category, Team, Expense],
    providers: [Directory],
    controllers: [resource('expenses', ExpenseDto, { bulk: true })],
  });

  it('creates each once, under the key that the client chose', async () => {
    expect(
      await app.send('POST /expenses', [
        { category: 'travel', group: 42, payer: 'alice' },
        { category: 'travel', group: 42, payer: 'alice' },
      ]),
    ).toEqual(
      expect.objectContaining({
        status: 201,
        body: [
          { category: 'travel', group: 42, payer: 'alice' },
          { category: 'travel', group: 42, payer: 'alice' },
        ],
      }),
    );
    expect([
      await app.stored('category', 'name'),
      await app.stored('team', 'id'),
      await app.stored('people', 'fullName'),
    ]).toEqual([['travel'], [42], ['From the directory']]);
    expect(
      await app.refused(() => app.send('POST /expenses', { category: 'food', payer: 'nobody' })),
    ).toEqual(['payer does_not_exist']);
  });
});
