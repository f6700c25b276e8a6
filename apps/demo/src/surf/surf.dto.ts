import { IsNotEmpty } from 'class-validator';
import { Field, HiddenFor, Nested, Serializer } from 'nestjs-relational-serializer';
import { Surfer, SurfGroup, SurfInstructor } from './surf.entities.js';

/** An instructor. */
@Serializer(() => SurfInstructor)
export class SurfInstructorDto {
  @Field() uuid!: string;
  @Field() @IsNotEmpty() name!: string;
  @Field() active!: boolean;
}

/** A surfer. */
@Serializer(() => Surfer)
export class SurferDto {
  @Field() uuid!: string;
  @Field() @IsNotEmpty() name!: string;
}

/** A group, written with uuids and read with objects. */
@Serializer(() => SurfGroup, {
  validate: ({ startingTime, endingTime }) =>
    endingTime > startingTime ? undefined : { endingTime: 'must be after startingTime' },
})
export class SurfGroupDto {
  @Field() uuid!: string;
  @Nested(() => SurfInstructorDto, { scope: () => ({ active: true }) })
  instructor!: SurfInstructorDto;
  @Nested(() => SurferDto, { orderBy: { name: 'ASC' } }) surfers!: SurferDto[];
  @Field() date!: string;
  @Field() startingTime!: string;
  @Field() endingTime!: string;
  @Field() @HiddenFor(({ user }) => !user?.isStaff) notes!: string;
}
