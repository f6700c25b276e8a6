import {
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  TableInheritance,
  Unique,
  VersionColumn,
} from 'typeorm';
import { Numbered } from '../../support/recipes.js';

@Entity()
export class Person extends Numbered {
  @Column({ default: '' }) name: string;
  @Column({ default: true }) shown: boolean;
}

@Entity()
@Unique(['orgId', 'slug'])
export class Doc extends Numbered {
  @Column({ default: 1 }) orgId: number;
  @Column({ type: 'varchar', length: 20, nullable: true }) slug;
  @Column({ default: '' }) title: string;
  @Column({ default: '7312' }) pin: string;
  @Column({ default: 'draft' }) status: string;
  @Column({ default: 0 }) views: number;
  @VersionColumn() version: number;
  @Column({ type: 'int', nullable: true }) ownerId;
  @ManyToOne(() => Person) owner;
  @OneToMany(() => Line, (line) => line.doc) lines;
  @OneToMany(() => Like, (like) => like.doc) likes;
  @ManyToMany(() => Person) @JoinTable({ name: 'doc_fan' }) fans;
  @ManyToOne(() => Pet) pet;
}

@Entity()
export class Line extends Numbered {
  @Column({ default: '' }) text: string;
  @Column({ default: 0 }) cost: number;
  @ManyToOne(() => Doc, (doc) => doc.lines, { nullable: false }) doc;
}

@Entity('liking')
export class Like extends Numbered {
  @Column({ default: true }) shown: boolean;
  @Column({ default: '' }) via: string;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Doc, (doc) => doc.likes, { nullable: false }) doc;
  @ManyToOne(() => Person, { nullable: false }) person;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
export class Pet extends Numbered {
  @Column({ length: 20, unique: true }) name: string;
  @Column({ default: '' }) chip: string;
}

@ChildEntity('cat')
export class Cat extends Pet {}

@ChildEntity('dog')
export class Dog extends Pet {}

export const DOCS = [Person, Doc, Line, Like, Pet, Cat, Dog];
