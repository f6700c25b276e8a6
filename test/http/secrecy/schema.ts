import {
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
  TableInheritance,
  Unique,
  VersionColumn,
} from 'typeorm';
import type { TestApp } from '../../support/app.js';

/**
 * The user may see a row of tenant 1 that is not `veiled`, and write it unless it is `locked`. Its
 * `secret` is hidden at least where it is `sealed`, and so is its `note` read-only. No `pinned` row may be deleted, and no
 * update may leave a row `banned`. The declarations say this in many ways, so the expected answer is the same for all of them.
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
    @Column({ default: false }) pinned: boolean;
    @Column({ default: false }) banned: boolean;
    @Column({ length: 20, default: '' }) name: string;
    @Column({ length: 20, default: '' }) secret: string;
    @Column({ length: 20, default: '' }) note: string;
  }

  @Entity('person')
  class Person extends Tenanted {
    @Column({ type: 'date', nullable: true }) born;
    @DeleteDateColumn() deletedAt: Date;
  }

  @Entity('cover')
  class Cover extends Tenanted {}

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
    @Column({ type: 'simple-json', nullable: true }) prefs;
    @OneToOne(() => Cover) @JoinColumn() cover;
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

  return { Tenanted, Person, Cover, Tag, Folder, Doc, Memo, Brief, Line, Like };
}

export type Entities = ReturnType<typeof defineEntities>;

/** What each id of a table is like. Only the first database has the rows 6 and 7. */
const KINDS = [
  {},
  { sealed: true },
  { locked: true, sealed: true },
  { veiled: true },
  { orgId: 2 },
  { veiled: true },
  { orgId: 2 },
  { pinned: true },
  // These are soft-deleted, where their table can be.
  {},
  { locked: true },
  { veiled: true },
  { orgId: 2 },
];

const DELETED = [9, 10, 11, 12];

/** The id of a row of each kind. */
export const IDS = KINDS.map((_, index) => index + 1);

/** Whether the user may not see a stored row. */
export const isHidden = (row) => row.orgId !== USER.orgId || Boolean(row.veiled);

/** Fills one of two databases that differ only in what the user may not see. */
export async function fill(
  app: TestApp,
  entities: Entities,
  isFirst: boolean,
  routesHideSecret: boolean,
) {
  const { Person, Cover, Tag, Folder, Memo, Brief, Line, Like } = entities;
  const secret = isFirst ? GUESS : 'aa11';
  const rowsOf = (more: (id: number) => object = () => ({})) =>
    KINDS.map((kind, index) => {
      const row = { orgId: 1, name: `n${index + 1}`, secret: 'open', note: 'kept', ...kind };
      const differs = { secret };
      const hidden = isHidden(row) && { secret, note: secret };
      return { ...row, ...('sealed' in kind && differs), ...hidden, ...more(index + 1) };
    });
  const all = KINDS.map((_, index) => ({ id: index + 1 }));
  const deletedAt = new Date(1e12);
  await app.seed(
    Person,
    ...rowsOf((id) => ({
      born: `${2000 + id}-01-15`,
      ...(DELETED.includes(id) && { deletedAt, secret, note: secret }),
    })),
  );
  await app.seed(Cover, ...rowsOf());
  // A hidden tag of the user's own tenant holds on to its name, so no request names that one.
  await app.seed(Tag, ...rowsOf((id) => (id === 6 ? { name: 'unnamed' } : {})));
  await app.seed(Folder, ...rowsOf());
  const docs = rowsOf((id) => ({
    slug: `s${id}`,
    ownerId: { 3: 4, 8: 9 }[id] ?? 2,
    prefs: { theme: 'dark', secret },
    cover: [1, 2, 3, 8].includes(id) ? { id: Math.min(id, 4) } : null,
    isStamped: id === 2,
    ...(routesHideSecret && { secret }),
    folder: { id: 1 },
    ...(id === 1 && { tags: all, fans: all }),
    ...(id === 2 && { tags: all.slice(0, 1) }),
  }));
  for (const doc of docs) await app.seed<object>('sealed' in doc ? Brief : Memo, doc);
  await app.seed(Line, ...rowsOf((id) => ({ doc: { id: id === 2 ? 2 : 1 } })));
  // The hidden like 4 is the user's own.
  await app.seed(
    Like,
    ...rowsOf((id) => ({ doc: { id: 1 }, person: { id: [4, 2, 3, 1][id - 1] ?? id } })),
  );
  await app.seed(Like, { orgId: 1, doc: { id: 2 }, person: { id: 1 }, deletedAt: new Date(0) });
  if (app.dataSource.getMetadata(entities.Doc).deleteDateColumn) {
    for (const entity of [entities.Doc, Line])
      await app.db.update<any>(entity, [6, ...DELETED], { deletedAt });
  }
  if (isFirst) return;
  const { escape } = app.dataSource.driver;
  const remove = (table: string, column: string) =>
    app.db.query(
      `DELETE FROM ${table} WHERE ${escape.call(app.dataSource.driver, column)} IN (6, 7)`,
    );
  await remove('doc_tag', 'tagId');
  await remove('doc_fan', 'personId');
  for (const table of ['liking', 'line', 'doc', 'cover', 'folder', 'tag', 'person'])
    await remove(table, 'id');
}
