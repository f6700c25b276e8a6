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
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  VersionColumn,
} from 'typeorm';
import { Numbered } from '../../support/recipes.js';

@Entity('writer')
export class Writer extends Numbered {
  @Column({ length: 40 }) name: string;
  @Column({ length: 40, default: '' }) passwordHash: string;
  @DeleteDateColumn() deletedAt: Date;
}

@Entity('topic')
export class Topic extends Numbered {
  @Column({ length: 40, unique: true }) name: string;
  @ManyToMany(() => Volume, (volume) => volume.topics) volumes;
}

@Entity('volume')
export class Volume extends Numbered {
  @Column({ length: 40, unique: true }) title: string;
  @Column({ default: 0 }) words: number;
  @Column({ default: 1 }) ownerId: number;
  @Column({ type: 'simple-json', nullable: true }) prefs: { theme?: string; token?: string };
  @VersionColumn() version: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Writer) writer;
  @ManyToMany(() => Topic, (topic) => topic.volumes) @JoinTable({ name: 'volume_topic' }) topics;
  @OneToMany(() => Chapter, (chapter) => chapter.volume) chapters;
  @OneToMany(() => Review, (review) => review.volume) reviews;
}

@Entity('chapter')
export class Chapter extends Numbered {
  @Column({ length: 40 }) title: string;
  @Column({ default: 0 }) place: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Volume, (volume) => volume.chapters, { nullable: false }) volume;
  @OneToMany(() => Footnote, (footnote) => footnote.chapter) footnotes;
}

@Entity('footnote')
export class Footnote extends Numbered {
  @Column({ length: 40 }) text: string;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Chapter, (chapter) => chapter.footnotes, { nullable: false }) chapter;
}

@Entity('review')
export class Review extends Numbered {
  @Column({ length: 40 }) text: string;
  @ManyToOne(() => Volume, (volume) => volume.reviews) volume;
}

export const LIBRARY = [Writer, Topic, Volume, Chapter, Footnote, Review];

/** What the DTOs' hooks do in the running test. */
export const hooks: Record<string, ((row, context) => unknown) | undefined> = {};

afterEach(() => Object.keys(hooks).forEach((name) => delete hooks[name]));

const hooked = (entity: string) =>
  Object.fromEntries(
    ['beforeSave', 'afterSave', 'beforeDelete', 'afterDelete'].map((name) => [
      name,
      (row, context) => hooks[`${entity}.${name}`]?.(row, context),
    ]),
  );

@Serializer(() => Writer)
export class WriterDto {
  @Field() id: number;
  @Field() name: string;
  @Field() @WriteOnly() passwordHash: string;
}

@Serializer(() => Footnote, hooked('footnote'))
export class FootnoteDto {
  @Field() id: number;
  @Field() text: string;
}

@Serializer(() => Chapter, {
  ...hooked('chapter'),
  needs: ['volume'],
  allow: (context, chapter) => hooks['chapter.allow']?.(chapter, context) ?? true,
})
export class ChapterDto {
  @Field() id: number;
  @Field() title: string;
  @Field() @ReadOnly() place: number;
  @Nested(() => FootnoteDto, { owned: true }) footnotes: FootnoteDto[];
}

@Serializer(() => Review)
export class ReviewDto {
  @Field() id: number;
  @Field() text: string;
}

@Serializer(() => Volume, { ...hooked('volume'), scope: () => ({ ownerId: 1 }) })
export class VolumeDto {
  @Field() id: number;
  @Field() title: string;
  @Field() words: number;
  @Field() version: number;
  @Field({ source: 'prefs.theme', required: false }) theme: string;
  @Field({ source: 'prefs.token', required: false }) @WriteOnly() token: string;
  @Nested(() => WriterDto, { withDeleted: true }) writer: WriterDto;
  @SlugRelated('name', { create: true }) topics: string[];
  @Nested(() => ChapterDto, { owned: true, position: 'place' }) chapters: ChapterDto[];
  @Nested(() => ReviewDto, { owned: true, onOmit: 'detach' }) reviews: ReviewDto[];
}

@Serializer(() => Topic)
export class TopicDto {
  @Field() name: string;
  @PrimaryKeyRelated({ serializer: () => VolumeDto }) volumes: number[];
}

/** A volume with two chapters, the first of which has a footnote. */
export const dune = (title = 'Dune') => ({
  title,
  topics: ['sand'],
  chapters: [{ title: 'One', footnotes: [{ text: 'note' }] }, { title: 'Two' }],
});
