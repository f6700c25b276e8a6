import { Aggregate, Computed, Field, Nested, Serializer } from 'nestjs-relational-serializer';
import { ChildEntity, Column, Entity, ManyToOne, OneToMany, TableInheritance } from 'typeorm';
import { useApp } from '../../support/app.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity('vehicle')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Vehicle extends Numbered {}

@ChildEntity('car')
class Car extends Vehicle {
  @OneToMany(() => Part, (part) => part.car) parts: any[];
}

@ChildEntity('bike')
class Bike extends Vehicle {
  @OneToMany(() => Part, (part) => part.bike) parts: any[];
}

@Entity('part')
class Part extends Numbered {
  @Column() name: string;
  @ManyToOne(() => Car, (car) => car.parts) car: any;
  @ManyToOne(() => Bike, (bike) => bike.parts) bike: any;
}

@Serializer(() => Part)
class PartDto {
  @Field() name;
}

@Serializer(() => Vehicle, { variants: () => [CarDto, BikeDto] })
class VehicleDto {}

@Serializer(() => Car)
class CarDto extends VehicleDto {
  @Nested(() => PartDto, { owned: true, lookup: 'name' }) parts;
}

@Serializer(() => Bike)
class BikeDto extends VehicleDto {
  @Nested(() => PartDto, { owned: true, lookup: 'name' }) parts;
}

@Serializer(() => Vehicle, { variants: () => [CountedCarDto, CountedBikeDto] })
class CountedDto {}

@Serializer(() => Car)
class CountedCarDto extends CountedDto {
  @Aggregate('count', 'parts') count;
  @Computed((car: any) => car.parts.map(({ name }) => name), { needs: ['parts'] }) names;
}

@Serializer(() => Bike)
class CountedBikeDto extends CountedDto {
  @Aggregate('count', 'parts') count;
  @Computed((bike: any) => bike.parts.map(({ name }) => name), { needs: ['parts'] }) names;
}

const app = useApp({
  entities: [Vehicle, Car, Bike, Part],
  controllers: [
    resource('vehicles', VehicleDto, { bulk: true }),
    resource('bikes', BikeDto),
    resource('counted', CountedDto, { only: ['list'] }),
  ],
});

it('writes each kind through its own relation, where two have one name', async () => {
  const vehicles = [
    { kind: 'car', parts: [{ name: 'door' }] },
    { kind: 'bike', parts: [{ name: 'saddle' }] },
  ];
  expect((await app.send('POST /vehicles', vehicles)).body).toEqual(vehicles);
  expect((await app.send('POST /bikes', { parts: [{ name: 'bell' }] })).status).toBe(201);
  expect(await app.stored('part', 'name', 'carId', 'bikeId')).toEqual([
    ['bell', null, 3],
    ['door', 1, null],
    ['saddle', null, 2],
  ]);
  await app.send('PATCH /vehicles/3', { parts: [] });
  await app.send('DELETE /vehicles/2');
  expect(await app.stored('part', 'name')).toEqual(['door']);
});

it('counts and loads the relation of each kind, where two have one name', async () => {
  await app.send('POST /vehicles', [
    { kind: 'car', parts: [{ name: 'door' }, { name: 'roof' }] },
    { kind: 'bike', parts: [{ name: 'saddle' }] },
  ]);
  expect((await app.send('GET /counted')).body.results).toEqual([
    { kind: 'car', count: 2, names: ['door', 'roof'] },
    { kind: 'bike', count: 1, names: ['saddle'] },
  ]);
});
