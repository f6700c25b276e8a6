import { Controller } from '@nestjs/common';
import { Field, HiddenFor, ResourceController, Serializer } from 'nestjs-relational-serializer';
import { ChildEntity, Column, Entity, PrimaryGeneratedColumn, TableInheritance } from 'typeorm';
import { useApp } from '../support/app.js';

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Pet {
  @PrimaryGeneratedColumn() id: number;
  @Column() status: string = 'new';
}
@ChildEntity('cat')
class Cat extends Pet {
  @Column({ nullable: true }) lives: number = 9;
}
@ChildEntity('dog')
class Dog extends Pet {
  @Column({ nullable: true }) bark: string = 'woof';
}

@Serializer(() => Pet, { variants: () => [CatDto, DogDto] })
class PetDto {
  @Field() id;
}
@Serializer(() => Cat)
class CatDto extends PetDto {
  @Field() lives;
}
@Serializer(() => Dog)
class DogDto extends PetDto {
  @Field() bark;
}
@Controller('pets')
class Pets extends ResourceController(PetDto) {}

let timesAsked = 0;
@Serializer(() => Pet)
class WaveringDto {
  @Field() id;
  @Field() @HiddenFor(() => timesAsked++ === 0) status;
}
@Controller('wavering')
class Wavering extends ResourceController(WaveringDto) {}

const app = useApp({ entities: [Pet, Cat, Dog], controllers: [Pets, Wavering] });
beforeEach(() => app.seed(Cat, { status: 'sold', lives: 3 }));

it('asks a rule once for a request, so that what is selected is what is shown', async () => {
  timesAsked = 0;
  expect((await app.send('GET /wavering/1')).body).toEqual({ id: 1 });
  expect((await app.send('GET /wavering/1')).body).toEqual({ id: 1, status: 'sold' });
  expect(timesAsked).toBe(2);
});

it("reads a variant's columns in the list's one statement", async () => {
  await app.seed(Dog, { bark: 'yip' });
  const statements = await app.statements(async () =>
    expect((await app.send('GET /pets')).body.results).toMatchObject([
      { id: 1, lives: 3 },
      { id: 2, bark: 'yip' },
    ]),
  );
  expect(statements).toEqual([expect.not.stringContaining('status')]);
});
