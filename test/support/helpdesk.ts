import {
  Field,
  Nested,
  Policy,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Check,
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Unique,
} from 'typeorm';
import { Numbered } from './recipes.js';

export const ANN = { id: 1, orgId: 1, isStaff: true };
export const GUEST = { id: 2, orgId: 1 };
export const STRANGER = { id: 3, orgId: 2, isStaff: true };

const ofOrg = ({ user }: any) => ({ orgId: user?.orgId });

@Policy({ scope: ofOrg, set: ofOrg })
abstract class OfOrg extends Numbered {
  @Column({ default: 1 }) orgId: number;
}

@Entity()
export class Queue extends OfOrg {
  @Column({ default: '' }) name: string;
}

@Entity()
@Unique('one_subject', ['orgId', 'subject'])
@Check('few_hours', 'hours < 100')
export class Ticket extends OfOrg {
  @Column({ type: 'varchar', length: 40, nullable: true }) subject;
  @Column({ default: 'open' }) status: string;
  @Column({ default: 0 }) hours: number;
  @Column({ default: '' }) reason: string;
  @DeleteDateColumn({ type: Date }) deletedAt;
  @ManyToOne(() => Queue) queue;
  @OneToMany(() => Comment, (comment) => comment.ticket) comments;
  @OneToMany(() => Note, (note) => note.ticket) notes;
}

@Entity()
@Policy({ through: 'ticket', scope: ({ user }) => (user?.isStaff ? {} : { internal: false }) })
export class Comment extends Numbered {
  @Column({ default: '' }) body: string;
  @Column({ default: false }) internal: boolean;
  @ManyToOne(() => Ticket, (ticket) => ticket.comments) ticket;
  @OneToMany(() => Reaction, (reaction) => reaction.comment) reactions;
  @ManyToMany(() => Queue) @JoinTable() mentions;
}

@Entity()
@Policy({ through: 'comment' })
export class Reaction extends Numbered {
  @Column({ default: '' }) sign: string;
  @ManyToOne(() => Comment, (comment) => comment.reactions) comment;
}

@Entity()
@Policy({ through: ['ticket', 'queue'] })
export class Note extends Numbered {
  @ManyToOne(() => Ticket, (ticket) => ticket.notes) ticket;
  @ManyToOne(() => Queue) queue;
}

export const HELPDESK = [Queue, Ticket, Comment, Reaction, Note];

@Serializer(() => Queue)
export class QueueDto {
  @Field() id;
  @Field() name;
}

@Serializer(() => Reaction)
export class ReactionDto {
  @Field() id;
  @Field() sign;
}

@Serializer(() => Comment)
export class CommentDto {
  @Field() id;
  @Field() body;
  @PrimaryKeyRelated() ticket;
  @PrimaryKeyRelated() mentions;
  @Nested(() => ReactionDto, { owned: true }) reactions;
}

@Serializer(() => Note)
export class NoteDto {
  @Field() id;
  @PrimaryKeyRelated() ticket;
  @PrimaryKeyRelated() queue;
}

@Serializer()
class CloseInput {
  @Field() reason: string;
}

@Serializer()
export class MoveInput {
  @Nested(() => QueueDto) to: Queue;
  @SlugRelated('name', { serializer: () => QueueDto, required: false }) also: Queue[];
  @PrimaryKeyRelated({ serializer: () => TicketDto, required: false, nullable: true }) like: Ticket;
}

/** The inputs that `move` has been run with. */
export const moves: MoveInput[] = [];

@Serializer(() => Ticket, {
  constraints: {
    one_subject: { field: 'title', message: 'is taken' },
    few_hours: { field: 'hours', message: 'is too many' },
  },
  actions: {
    close: {
      needs: ['queue'],
      allow: (_, ticket) => ticket.queue?.name !== 'locked',
      when: (_, ticket) => ticket.status === 'open',
      input: () => CloseInput,
      set: { status: 'closed' },
      run: (ticket, _, { reason }) => void (ticket.reason = reason),
    },
    move: {
      input: () => MoveInput,
      run(ticket, _, input) {
        moves.push(input as MoveInput);
        ticket.queue = input.to;
      },
    },
  },
})
export class TicketDto {
  @Field() id;
  @Field({ source: 'subject' }) title;
  @Field() hours;
  @Field() @ReadOnly() status;
  @PrimaryKeyRelated() queue;
  @Nested(() => CommentDto, { owned: true, omit: ['ticket'] }) comments;
  @PrimaryKeyRelated() notes;
}
