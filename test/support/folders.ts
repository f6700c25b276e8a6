import { Field, Nested, Policy, ReadOnly, Serializer } from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';

@Entity()
export class Folder {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: '' }) name: string;
  @Column({ type: 'simple-json', nullable: true }) notes: object;
  @OneToMany(() => Paper, (paper) => paper.folder) papers;
  @ManyToOne(() => Folder) creator;
  @ManyToOne(() => Folder) editor;
}

@Entity()
@Policy<Paper>({ scope: () => ({ hidden: false }), allow: (_, { title }) => title !== 'kept' })
export class Paper {
  @PrimaryGeneratedColumn() id: number;
  @Column({ type: 'text' }) title: string;
  @Column({ default: 0 }) page: number;
  @Column({ default: false }) hidden: boolean;
  @Index() @ManyToOne(() => Folder, (folder) => folder.papers, { nullable: false }) folder;
}

@Entity()
export class Box {
  @PrimaryGeneratedColumn() id: number;
  @DeleteDateColumn() deleted: Date;
  @OneToMany(() => Slip, (slip) => slip.box) slips;
}

@Entity()
export class Slip {
  @PrimaryGeneratedColumn() id: number;
  @DeleteDateColumn() deleted: Date;
  @Index() @ManyToOne(() => Box, (box) => box.slips, { nullable: false }) box;
}

@Entity()
export class Ledger {
  @PrimaryGeneratedColumn() id: number;
  @OneToMany(() => Entry, (entry) => entry.ledger) entries;
}

/** It also has 300 columns, from `c0` on. */
@Entity()
export class Entry {
  @PrimaryGeneratedColumn() id: number;
  @Index() @ManyToOne(() => Ledger, (ledger) => ledger.entries) ledger;
}
const CELLS = Array.from({ length: 300 }, (_, at) => `c${at}`);
for (const name of CELLS) Column({ type: 'int', default: 1 })(Entry.prototype, name);

@Serializer(() => Entry)
export class EntryDto {
  @Field() id;
}
for (const name of CELLS) Field()(EntryDto.prototype, name);

@Serializer(() => Ledger)
export class LedgerDto {
  @Field() id;
  @Nested(() => EntryDto, { owned: true }) entries;
}

@Serializer(() => Paper)
export class PaperDto {
  @Field() id;
  @Field() title;
}

@Serializer(() => Folder)
export class FolderDto {
  @Field() id;
  @Field() name;
  @Nested(() => PaperDto, { owned: true }) papers;
}

@Serializer(() => Folder)
export class NotesDto {
  @Field() id;
  @Field() notes;
}

/** Each paper repeats its folder's notes. */
@Serializer(() => Paper)
export class FiledPaperDto extends PaperDto {
  @Nested(() => NotesDto) @ReadOnly() folder;
}

@Serializer(() => Slip)
class SlipDto {
  @Field() id;
}

@Serializer(() => Box)
export class BoxDto {
  @Field() id;
  @Nested(() => SlipDto, { owned: true }) slips;
}

/** A DTO that leads back to itself twice. */
export function cyclicDto(depth: number) {
  @Serializer(() => Folder)
  class CyclicDto {
    @Field() id;
    @Nested(() => CyclicDto, { depth }) @ReadOnly() creator;
    @Nested(() => CyclicDto, { depth }) @ReadOnly() editor;
  }
  return CyclicDto;
}

/** A table with many columns, and its owner. */
export const LEDGERS = [Ledger, Entry];

/** A schema for jobs that grow with the stored rows. */
export const FOLDERS = [Folder, Paper, Box, Slip];
