import { Field, PrimaryKeyRelated, ReadOnly, Serializer } from 'nestjs-relational-serializer';
import { ChildEntity, Column, Entity, ManyToOne, OneToMany, TableInheritance } from 'typeorm';
import { useApp } from '../../support/app.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity('pet')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Pet extends Numbered {
  @Column() chip: string;
  @Column({ default: '' }) alias: string;
  @ManyToOne(() => Pet) mother: any;
  @OneToMany(() => Pet, (pet) => pet.mother) young: any[];
}

@ChildEntity('dog')
class Dog extends Pet {}

@Serializer(() => Pet, { variants: () => [DogDto] })
class PetDto {
  @Field() chip: string;
  @Field({ source: 'chip' }) @ReadOnly() tag: string;
}

@Serializer(() => Dog)
class DogDto extends PetDto {
  @Field({ source: 'alias' }) declare chip: string;
  @Field({ source: 'mother.chip' }) declare tag: string;
}

const ListDto = dtoOf(Pet, {
  young: [PrimaryKeyRelated(), ReadOnly(({ user }) => !user)],
  litter: PrimaryKeyRelated({ source: 'young' }),
});
const app = useApp({
  entities: [Pet, Dog],
  controllers: [
    resource('pets', PetDto, { filters: ['chip', 'tag'] }),
    resource('mothers', ListDto),
  ],
});
beforeEach(() => app.seed(Dog, { chip: 'secret' }, { chip: 'other' }));

it.each(['chip', 'tag'])(
  'does not filter by %s, which a variant shows from elsewhere',
  async (name) => {
    expect(await app.refused(() => app.send(`GET /pets?${name}=secret`))).toEqual([
      `${name} unknown_field`,
    ]);
  },
);

it('refuses a second field over a list that is read-only for this user', async () => {
  expect(await app.refused(() => app.send('PATCH /mothers/1', { litter: [2] }))).toEqual([
    'litter read_only',
  ]);
});
