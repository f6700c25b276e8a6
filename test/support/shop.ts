import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
  Unique,
} from 'typeorm';

@Entity()
export class Reader {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 30, unique: true }) name: string;
  @Column({ default: true }) active: boolean;
  @Column({ default: 'secret' }) password: string;
  @OneToOne(() => Profile, (profile) => profile.reader) profile;
}

@Entity()
export class Profile {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: '' }) phone: string;
  @OneToOne(() => Reader, (reader) => reader.profile) @JoinColumn() reader;
}

@Entity()
export class Author {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
  @OneToMany(() => Book, (book) => book.author) books;
  @ManyToOne(() => Author, (author) => author.pupils) mentor;
  @OneToMany(() => Author, (author) => author.mentor) pupils;
}

@Entity()
export class Cover {
  @PrimaryGeneratedColumn() id: number;
  @Column() colour: string;
}

@Entity()
export class Book {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 50 }) title: string;
  @Column({ type: 'varchar', length: 20, unique: true, nullable: true }) isbn;
  @Column({ type: 'decimal', precision: 8, scale: 2, nullable: true }) price;
  @Column({ default: false }) draft: boolean;
  @ManyToOne(() => Author, (author) => author.books) author;
  @OneToOne(() => Cover) @JoinColumn() cover;
  @ManyToMany(() => Tag, (tag) => tag.books) @JoinTable({ name: 'book_tag' }) tags;
  @OneToMany(() => Chapter, (chapter) => chapter.book) chapters;
  @OneToMany(() => Review, (review) => review.book) reviews;
}

@Entity()
export class Tag {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 30, unique: true }) name: string;
  @ManyToMany(() => Book, (book) => book.tags) books;
}

@Entity()
@Unique(['book', 'position'])
export class Chapter {
  @PrimaryGeneratedColumn() id: number;
  @Column() position: number;
  @Column({ default: '' }) title: string;
  @ManyToOne(() => Book, (book) => book.chapters, { nullable: false }) book;
  @ManyToOne(() => Reader) editor;
  @OneToMany(() => Note, (note) => note.chapter) notes;
}

@Entity()
export class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column() text: string;
  @ManyToOne(() => Chapter, (chapter) => chapter.notes, { nullable: false }) chapter;
}

@Entity()
@Unique(['book', 'reader'])
export class Review {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: 3 }) stars: number;
  @ManyToOne(() => Book, (book) => book.reviews, { nullable: false }) book;
  @ManyToOne(() => Reader, { nullable: false }) reader;
}

/** A schema with every kind of relation. */
export const SHOP = [Reader, Profile, Author, Cover, Book, Tag, Chapter, Note, Review];
