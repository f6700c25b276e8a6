import { Controller } from '@nestjs/common';
import {
  Columns,
  Field,
  Policy,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import { Check, Column, Entity, Exclusion, JoinColumn, ManyToOne } from 'typeorm';
import { useApp } from '../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../support/database.js';
import { Numbered, resource } from '../support/recipes.js';

const ofOwner = ({ user }) => ({ ownerId: user?.id });

@Policy({ scope: ofOwner, set: ofOwner })
abstract class Owned extends Numbered {
  @Column() ownerId: number;
}

@Entity()
class Customer extends Owned {
  @Column({ unique: true }) code: string;
  @Column() name: string;
}

@Entity()
class Ticket extends Owned {
  @ManyToOne(() => Ticket) mergedInto: Ticket | null;
}

// #region polymorphic-comments
@Entity()
@Policy({ through: ['ticket', 'customer'] })
@Check('one_parent', '(ticket_id IS NULL) <> (customer_id IS NULL)')
class Comment extends Numbered {
  @ManyToOne(() => Ticket) @JoinColumn({ name: 'ticket_id' }) ticket!: Ticket | null;
  @ManyToOne(() => Customer) @JoinColumn({ name: 'customer_id' }) customer!: Customer | null;
}
// #endregion

@Serializer(() => Comment)
class CommentDto {
  @PrimaryKeyRelated() ticket: number | null;
  @PrimaryKeyRelated() customer: number | null;
}

// #region action-reference
@Serializer()
class MergeInput {
  @PrimaryKeyRelated({ serializer: () => TicketDto, required: true }) into!: Ticket;
}

@Serializer(() => Ticket, {
  actions: {
    merge: { input: () => MergeInput, run: (ticket, _, { into }) => (ticket.mergedInto = into) },
  },
})
class TicketDto {
  @PrimaryKeyRelated() @ReadOnly() mergedInto!: number | null;
}

@Controller('tickets')
class TicketsController extends ResourceController(TicketDto, { bulk: ['merge'] }) {}
// #endregion

@Serializer(() => Customer)
class CustomerDto {
  @Field() code: string;
  @Field() name: string;
}

// #region import-controller
@Controller('customers')
class CustomersController extends ResourceController(CustomerDto, {
  export: true,
  import: { by: 'code' },
}) {}
// #endregion

const [owner, other] = [{ as: { id: 1 } }, { as: { id: 2 } }];

describe('a helpdesk', () => {
  const app = useApp({
    entities: [Customer, Ticket, Comment],
    controllers: [TicketsController, CustomersController, resource('comments', CommentDto)],
  });
  beforeEach(async () => {
    await app.seed(Ticket, { ownerId: 1 }, { ownerId: 1 }, { ownerId: 1 });
    await app.seed(Customer, { ownerId: 1, code: 'A', name: 'Acme' });
  });

  it('shows a comment where its ticket or its customer is visible', async () => {
    for (const body of [{ ticket: 1 }, { customer: 1 }])
      await app.send('POST /comments', body, owner);
    const counts = [owner, other].map(
      async (one) => (await app.send('GET /comments', undefined, one)).body.count,
    );
    expect(await Promise.all(counts)).toEqual([2, 0]);
    // TypeORM creates no CHECK on MySQL, so there the policy refuses it.
    expect((await app.unchanging(() => app.send('POST /comments', {}, owner))).status).toBe(
      IS_MYSQL ? 403 : 400,
    );
  });

  it('merges several tickets into one', async () => {
    await app.show('action-reference-http', 'POST /tickets/merge?id=2&id=3', { into: 1 }, owner);
    expect(await app.db.countBy(Ticket, { mergedInto: { id: 1 } })).toBe(2);
  });

  it('imports customers', async () => {
    const file = Buffer.from('code,name\nA,Acme Ltd\nB,Bolt\n');
    const headers = { 'content-type': 'text/csv' };
    const { body } = await app.send('POST /customers/import', file, { ...owner, headers });
    expect([body, await app.stored('customer', 'name')]).toEqual([
      { created: 1, updated: 1, unchanged: 0 },
      ['Acme Ltd', 'Bolt'],
    ]);
  });
});

(IS_POSTGRES ? describe : describe.skip)('bookings', () => {
  // #region bookings
  @Entity()
  @Exclusion('no_overlap', 'USING gist (tstzrange(starts, ends) WITH &&) DEFERRABLE')
  class Booking extends Numbered {
    @Column('timestamptz') starts!: Date;
    @Column('timestamptz') ends!: Date;
  }

  @Serializer(() => Booking, {
    constraints: { no_overlap: { field: 'starts', message: 'is taken' } },
  })
  class BookingDto extends Columns(() => Booking, ['id', 'starts', 'ends']) {}
  // #endregion

  const app = useApp({
    entities: [Booking],
    controllers: [resource('bookings', BookingDto, { bulk: ['update'] })],
  });
  const day = (n: number) => ({
    starts: `2030-01-0${n}T00:00:00Z`,
    ends: `2030-01-0${n + 1}T00:00:00Z`,
  });

  it('refuses an overlap, and lets two change places', async () => {
    for (const n of [1, 2]) await app.send('POST /bookings', day(n));
    expect(await app.refused(() => app.send('POST /bookings', day(2)))).toEqual([
      'starts no_overlap',
    ]);
    await app.send('PATCH /bookings', [
      { id: 1, ...day(2) },
      { id: 2, ...day(1) },
    ]);
    expect((await app.db.find(Booking, { order: { starts: 'ASC' } })).map(({ id }) => id)).toEqual([
      2, 1,
    ]);
  });
});
