import { Max } from 'class-validator';
import { Field, Nested, Serializer } from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { ChildEntity, Column, Entity, ManyToOne, OneToMany, TableInheritance } from 'typeorm';
import { range, useApp } from '../support/app.js';
import { Numbered, resource } from '../support/recipes.js';

describe.each([true, false])(
  'single-table inheritance (the entity has the property: %s)',
  (hasProperty) => {
    @Entity('home')
    class Home extends Numbered {
      @OneToMany(() => Pet, (pet) => pet.home) pets: any[];
    }

    @Entity('pet')
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Pet extends Numbered {
      kind: string;
      @Column() name: string;
      @ManyToOne(() => Home, (home) => home.pets) home: any;
    }
    if (hasProperty) Column({ type: 'varchar' })(Pet.prototype, 'kind');

    @ChildEntity('cat')
    class Cat extends Pet {
      @Column() lives: number;
      get isLucky() {
        return this.lives > 5;
      }
    }

    @ChildEntity('dog')
    class Dog extends Pet {
      @OneToMany(() => Toy, (toy) => toy.dog) toys: any[];
    }

    @Entity('toy')
    class Toy extends Numbered {
      @Column() name: string;
      @ManyToOne(() => Dog, (dog) => dog.toys, { nullable: false }) dog: any;
    }

    @Serializer(() => Toy)
    class ToyDto {
      @Field() name!: string;
    }

    // #region variants
    @Serializer(() => Pet, { variants: () => [CatDto, DogDto] })
    class PetDto {
      @Field() id!: number;
      @Field() name!: string;
    }

    @Serializer(() => Cat)
    class CatDto extends PetDto {
      @Field() @Max(9) lives!: number;
      @Field() isLucky!: boolean;
    }

    @Serializer(() => Dog)
    class DogDto extends PetDto {
      @Nested(() => ToyDto, { owned: true }) toys!: ToyDto[];
    }
    // #endregion
    if (hasProperty) Field()(PetDto.prototype, 'kind');

    @Serializer(() => Home)
    class HomeDto {
      @Nested(() => PetDto, { owned: true }) pets;
    }

    const app = useApp({
      entities: [Home, Pet, Cat, Dog, Toy],
      controllers: [resource('pets', PetDto, { bulk: true }), resource('homes', HomeDto)],
    });
    const pets = [
      { kind: 'cat', name: 'Tom', lives: 9 },
      { kind: 'dog', name: 'Rex', toys: [{ name: 'ball' }] },
    ];

    it('writes and shows each row by the DTO of its kind', async () => {
      const { body } = await (hasProperty
        ? app.send('POST /pets', pets)
        : app.show('variants-http', 'POST /pets', pets));
      expect(body).toEqual([
        { id: 1, ...pets[0], isLucky: true },
        { id: 2, ...pets[1] },
      ]);
      expect(
        (await app.db.find(Pet, { order: { id: 'ASC' } })).map((pet) => pet.constructor),
      ).toEqual([Cat, Dog]);
      expect((await app.send('GET /pets')).body.results).toEqual(body);
      expect((await app.send('GET /pets?fields=kind,lives')).body.results).toEqual([
        { kind: 'cat', lives: 9 },
        { kind: 'dog' },
      ]);
      expect(
        await app.serializer.render(PetDto, await app.db.find(Pet, { order: { id: 'ASC' } })),
      ).toEqual(body);
      expect(await app.serializer.render(PetDto, { id: 2 })).toEqual(body[1]);
      expect(app.serializer.explain(PetDto)).toMatch(/lives \(CatDto\) +yes/);
      expect((await app.send('DELETE /pets/2')).status).toBe(204);
      expect(await app.db.count(Toy)).toBe(0);
    });

    it('does so nested, in as many statements for many rows as for few', async () => {
      const create = (count) =>
        app.statements(() => app.send('POST /homes', { pets: range(count).flatMap(() => pets) }));
      const few = await create(1);
      expect(await create(20)).toHaveLength(few.length);
      const { body } = await app.send('GET /homes/1');
      expect(body.pets).toMatchObject(pets);
      expect(await app.writes(() => app.send('PUT /homes/1', body))).toEqual([]);
      await app.send('PATCH /homes/1', { pets: [{ id: 1, lives: 3 }] });
      expect((await app.send('GET /homes/1')).body.pets).toMatchObject([
        { lives: 3, isLucky: false },
      ]);
    });

    it('refuses a kind that is missing, unknown or changed, and the fields of another', async () => {
      await app.send('POST /pets', pets);
      const bad = [
        { name: 'a' },
        { kind: 'eel' },
        { ...pets[0], lives: 10 },
        { ...pets[1], lives: 1 },
      ];
      expect(await app.refused(() => app.send('POST /pets', bad))).toEqual([
        '0.kind required',
        '1.kind invalid_choice',
        '2.lives max',
        '3.lives unknown_field',
      ]);
      expect(await app.refused(() => app.send('PATCH /pets/1', { kind: 'dog' }))).toEqual([
        'kind invalid',
      ]);
    });

    it('is a oneOf with a discriminator in OpenAPI', () => {
      const { paths, components }: any = createSerializerDocument(app.nest, {
        openapi: '3.0.0',
        info: { title: '', version: '' },
      });
      const [cat, dog] = ['CatDto', 'DogDto'].map((name) => `#/components/schemas/${name}`);
      expect(paths['/pets/{id}'].get.responses[200].content['application/json'].schema).toEqual({
        oneOf: [{ $ref: cat }, { $ref: dog }],
        discriminator: { propertyName: 'kind', mapping: { cat, dog } },
      });
      expect(components.schemas.CreateCatDto).toMatchObject({
        properties: { kind: { enum: ['cat'] } },
        required: ['kind', 'name'],
      });
    });

    if (hasProperty) {
      it('stores or refuses the kind that is sent to a DTO with no variants', async () => {
        @Serializer(() => Pet)
        class PlainDto {
          @Field() kind;
          @Field() name;
        }
        await app.serializer.create(PlainDto, [
          { kind: 'cat', name: 'a' },
          { kind: 'dog', name: 'b' },
        ]);
        expect(await app.stored('pet', 'kind')).toEqual(['cat', 'dog']);
        expect(
          await app.refused(() => app.serializer.create(PlainDto, { kind: 'eel', name: 'c' })),
        ).toEqual(['kind invalid_choice']);
      });
    }
  },
);
