import {
  Column,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryGeneratedColumn,
} from 'typeorm';

/** Someone who leads surf groups. */
@Entity('surf_instructors')
export class SurfInstructor {
  @PrimaryGeneratedColumn('uuid') uuid!: string;
  @Column({ length: 100 }) name!: string;
  @Column({ default: true }) active!: boolean;
}

/** Someone who joins surf groups. */
@Entity('surfers')
export class Surfer {
  @PrimaryGeneratedColumn('uuid') uuid!: string;
  @Column({ length: 100 }) name!: string;
}

/** One lesson. */
@Entity('surf_groups')
export class SurfGroup {
  @PrimaryGeneratedColumn('uuid') uuid!: string;
  @Column('date') date!: string;
  @Column('time') startingTime!: string;
  @Column('time') endingTime!: string;
  @Column({ length: 1000, default: '' }) notes!: string;

  @ManyToOne(() => SurfInstructor, { nullable: false })
  @JoinColumn({ foreignKeyConstraintName: 'surf_groups_instructor_fk' })
  @Index('surf_groups_instructor')
  instructor!: SurfInstructor;

  @ManyToMany(() => Surfer)
  @JoinTable({
    name: 'surf_group_surfers',
    joinColumn: { name: 'groupUuid' },
    inverseJoinColumn: { name: 'surferUuid' },
  })
  surfers!: Surfer[];
}
