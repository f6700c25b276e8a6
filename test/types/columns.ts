// Compiled by types.spec.ts and never run. An unused @ts-expect-error is itself an error.
import { PartialType, PickType } from '@nestjs/mapped-types';
import { MinLength } from 'class-validator';
import {
  Columns,
  decoratorsFor,
  type ActionName,
  type Awaitable,
  type ConventionName,
  type FieldNaming,
  type FieldOptions,
  type RowHook,
  type Shown,
  type StandardSchema,
  type WithActions,
} from 'nestjs-relational-serializer';
import { EntitySchema } from 'typeorm';
import * as v from 'valibot';
import { z } from 'zod';
import { typeOf } from './type-of.js';

abstract class Stamped {
  createdAt!: Date;
}
class Film extends Stamped {
  id!: number;
  title!: string;
  year!: number | null;
  sequel!: Promise<Film>;
  play(): void {}
}

const { Serializer, Field, ReadOnly } = decoratorsFor<Film>();

const stamp: RowHook<Film> = (film): Awaitable<void> => void film.title;
const action: ActionName = 'update';
const schemas: StandardSchema[] = [z.string(), v.pipeAsync(v.string())];
const options: WithActions<FieldOptions> = { byAction: { create: { schema: schemas[0] } } };
export const others: [ConventionName, FieldNaming, object] = ['standard', 'snake_case', options];

@Serializer(() => Film, { beforeSave: stamp })
class FilmDto extends Columns(() => Film, ['id', 'title', 'year', 'createdAt']) {
  @MinLength(2) @ReadOnly(action) declare title: string;
  @Field({ schema: z.number() }) declare year: number | null;
}
class FilmPatch extends PartialType(PickType(FilmDto, ['id'])) {}

typeOf(new FilmDto().createdAt).is<Date>();
typeOf(new FilmPatch().id).is<number | undefined>();
typeOf(({} as Shown<FilmDto>).createdAt).is<string>();
typeOf(new (Columns(() => Stamped, ['createdAt']))().createdAt).is<Date>();
typeOf(new (Columns(() => new EntitySchema<Film>({} as never), ['id']))().id).is<number>();

// @ts-expect-error a name that the entity lacks
Columns(() => Film, ['titel']);
// @ts-expect-error a method
Columns(() => Film, ['play']);
// @ts-expect-error a lazy relation
Columns(() => Film, ['sequel']);
// @ts-expect-error there is no "all columns"
Columns(() => Film);
// @ts-expect-error a column that is not named
void new (Columns(() => Film, ['id']))().title;
