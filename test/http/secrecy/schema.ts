import {
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  TableInheritance,
  Unique,
  VersionColumn,
} from 'typeorm';
import type { TestApp } from '../../support/app.js';

/**
 * The user may see a row of tenant 1 that is not `veiled`, and write it unless it is `locked`. Its
 * `secret` is hidden at least where it is `sealed`, and so is its `note` read-only. The declarations
 * say this in many ways, so the expected answer is the same for all of them.
 */
export const USER = { id: 1, orgId: 1 };

/** A secret of the first database, which a request may guess. */
export const GUESS = 'zq73';

/** Fresh entity classes, since a policy stays on its class. */
export function defineEntities(hasTrash: boolean) {
  abstract class Tenanted {
    @PrimaryGeneratedColumn() id: number;
    @Column() orgId: number;
    @Column({ default: false }) veiled: boolean;
    @Column({ default: false }) sealed: boolean;
    @Column({ default: false }) locked: boolean;
    @Column({ length: 20, default: '' }) name: string;
    @Column({ length: 20, default: '' }) secret: string;
    @Column({ length: 20, default: '' }) note: string;
  }

  @Entity('person')
  class Person extends Tenanted {}

  @Entity('tag')
  @Unique(['orgId', 'name'])
  class Tag extends Tenanted {}

  @Entity('folder')
  class Folder extends Tenanted {
    @OneToMany(() => Doc, (doc) => doc.folder) docs;
  }

  @Entity('doc')
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Doc extends Tenanted {
    @Column({ type: 'varchar', length: 20, unique: true, nullable: true }) slug;
    @VersionColumn() version: number;
    @Column({ default: false }) isStamped: boolean;
    @Column() ownerId: number;
    @ManyToOne(() => Person, { nullable: false }) owner;
    @ManyToOne(() => Folder, (folder) => folder.docs) folder;
    @OneToMany(() => Line, (line) => line.doc) lines;
    @OneToMany(() => Like, (like) => like.doc) likes;
    @ManyToMany(() => Tag) @JoinTable({ name: 'doc_tag' }) tags;
    @ManyToMany(() => Person) @JoinTable({ name: 'doc_fan' }) fans;
  }

  @ChildEntity('memo')
  class Memo extends Doc {}

  /** The kind of the sealed documents. */
  @ChildEntity('brief')
  class Brief extends Doc {}

  @Entity('line')
  class Line extends Tenanted {
    @ManyToOne(() => Doc, (doc) => doc.lines, { nullable: false }) doc;
  }

  @Entity('liking')
  class Like extends Tenanted {
    @DeleteDateColumn() deletedAt: Date;
    @ManyToOne(() => Doc, (doc) => doc.likes, { nullable: false }) doc;
    @ManyToOne(() => Person, { nullable: false }) person;
  }

  for (const entity of hasTrash ? [Doc, Line] : [])
    DeleteDateColumn({ type: Date })(entity.prototype, 'deletedAt');

  return { Tenanted, Person, Tag, Folder, Doc, Memo, Brief, Line, Like };
}

export type Entities = ReturnType<typeof defineEntities>;

/** What each id of a table is like. Only the first database has the rows from 6 up. */
const KINDS = [
  {},
  { sealed: true },
  { locked: true, sealed: true },
  { veiled: true },
  { orgId: 2 },
  { veiled: true },
  { orgId: 2 },
];

/** Whether the user may not see a stored row. */
export const isHidden = (row) => row.orgId !== USER.orgId || Boolean(row.veiled);

/** Fills one of two databases that differ only in what the user may not see. */
export async function fill(app: TestApp, entities: Entities, isFirst: boolean) {
  const { Person, Tag, Folder, Memo, Brief, Line, Like } = entities;
  const rowsOf = (more: (id: number) => object = () => ({})) =>
    KINDS.map((kind, index) => {
      const row = { orgId: 1, name: `n${index + 1}`, secret: 'open', note: 'kept', ...kind };
      const differs = isFirst ? { secret: GUESS } : { secret: 'aa11' };
      const hidden = isHidden(row) && { ...differs, note: differs.secret };
      return { ...row, ...('sealed' in kind && differs), ...hidden, ...more(index + 1) };
    });
  const all = KINDS.map((_, index) => ({ id: index + 1 }));
  await app.seed(Person, ...rowsOf());
  // A hidden tag of the user's own tenant holds on to its name, so no request names that one.
  await app.seed(Tag, ...rowsOf((id) => (id === 6 ? { name: 'unnamed' } : {})));
  await app.seed(Folder, ...rowsOf());
  const docs = rowsOf((id) => ({
    slug: `s${id}`,
    ownerId: id === 3 ? 4 : 2,
    folder: { id: 1 },
    ...(id === 1 && { tags: all, fans: all }),
  }));
  for (const doc of docs) await app.seed<object>('sealed' in doc ? Brief : Memo, doc);
  await app.seed(Line, ...rowsOf(() => ({ doc: { id: 1 } })));
  // The hidden like 4 is the user's own.
  await app.seed(
    Like,
    ...rowsOf((id) => ({ doc: { id: 1 }, person: { id: [4, 2, 3, 1][id - 1] ?? id } })),
  );
  await app.seed(Like, { orgId: 1, doc: { id: 2 }, person: { id: 1 }, deletedAt: new Date(0) });
  if (app.dataSource.getMetadata(entities.Doc).deleteDateColumn) {
    await app.db.update<any>(entities.Doc, [3, 4, 6], { deletedAt: new Date(1e12) });
    await app.db.update<any>(Line, [3, 4, 6], { deletedAt: new Date(1e12) });
  }
  if (isFirst) return;
  const { escape } = app.dataSource.driver;
  const remove = (table: string, column: string) =>
    app.db.query(
      `DELETE FROM ${table} WHERE ${escape.call(app.dataSource.driver, column)} IN (6, 7)`,
    );
  await remove('doc_tag', 'tagId');
  await remove('doc_fan', 'personId');
  for (const table of ['liking', 'line', 'doc', 'folder', 'tag', 'person'])
    await remove(table, 'id');
}
