import { Field, Policy } from 'nestjs-relational-serializer';
import { Column, DeleteDateColumn, Entity, IsNull, ManyToOne, PrimaryColumn } from 'typeorm';
import { useApp } from '../../support/app.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

const mineOrShared = (none) => ({
  scope: ({ user }) => [{ org: none }, { org: { id: user?.id } }],
});

@Entity()
class Org extends Numbered {
  @DeleteDateColumn() deletedAt: Date;
}

@Entity()
class Branch {
  @PrimaryColumn() id: number;
  @PrimaryColumn() region: number;
  @DeleteDateColumn() deletedAt: Date;
}

abstract class Named extends Numbered {
  @Column() name: string;
}

@Entity()
@Policy(mineOrShared(null))
class Note extends Named {
  @ManyToOne(() => Org) org: Org;
}

@Entity()
@Policy(mineOrShared(null))
class Memo extends Named {
  @ManyToOne(() => Branch) org: Branch;
}

@Entity()
@Policy(mineOrShared(IsNull()))
class Draft extends Named {
  @ManyToOne(() => Branch) org: Branch;
}

const entities = { note: Note, memo: Memo, draft: Draft };
const app = useApp({
  entities: [Org, Branch, Note, Memo, Draft],
  controllers: Object.entries(entities).map(([path, entity]) =>
    resource(path, dtoOf(entity, { name: Field() })),
  ),
});

it.each(Object.entries(entities))(
  'does not share a %s whose owner is soft-deleted',
  async (path, entity) => {
    const owners = await app.seed<object>(
      entity === Note ? Org : Branch,
      { id: 1, region: 1 },
      { id: 2, region: 1, deletedAt: new Date() },
    );
    await app.seed<object>(
      entity,
      { name: 'mine', org: owners[0] },
      { name: 'theirs', org: owners[1] },
      { name: 'shared' },
    );
    const as = { id: 1 };

    const { body } = await app.send(`GET /${path}`, undefined, { as });
    expect(body.results).toEqual([{ name: 'mine' }, { name: 'shared' }]);
    const patched = await app.unchanging(() => app.send(`PATCH /${path}/2`, { name: 'x' }, { as }));
    expect(patched.status).toBe(404);
  },
);
