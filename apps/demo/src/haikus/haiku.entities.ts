import {
  Column,
  CreateDateColumn,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import { User } from '../users/user.entity.js';

/** A word that haikus share. */
@Entity('tags')
export class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 50 }) @Index('tags_name', { unique: true }) name!: string;
}

/** A poem. */
@Entity('haikus')
export class Haiku {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 255 }) body!: string;
  @CreateDateColumn() createdAt!: Date;
  @Column() @Index('haikus_user') userId!: number;

  @ManyToOne(() => User, { onDelete: 'CASCADE' })
  @JoinColumn({ foreignKeyConstraintName: 'haikus_user_fk' })
  user!: User;

  @ManyToMany(() => Tag)
  @JoinTable({
    name: 'haiku_tags',
    joinColumn: { name: 'haikuId' },
    inverseJoinColumn: { name: 'tagId' },
  })
  tags!: Tag[];

  @OneToMany(() => Like, (like) => like.haiku) likes!: Like[];
}

/** One user's like of one haiku. */
@Entity('likes')
export class Like {
  @PrimaryColumn() haikuId!: number;
  @PrimaryColumn() @Index('likes_user') userId!: number;
  @CreateDateColumn() createdAt!: Date;

  @ManyToOne(() => Haiku, (haiku) => haiku.likes, { onDelete: 'CASCADE' })
  @JoinColumn({ foreignKeyConstraintName: 'likes_haiku_fk' })
  haiku!: Relation<Haiku>;

  @ManyToOne(() => User, { onDelete: 'CASCADE' })
  @JoinColumn({ foreignKeyConstraintName: 'likes_user_fk' })
  user!: User;
}
