import type { Type } from '@nestjs/common';
import { serializerOf, type SerializerRecord } from '../../../decorators/registry.js';
import { SerializerConfigError } from '../../../errors.js';
import type { Table } from '../../../orm/schema/table.js';
import { mapsColumns, strictSerializerOf } from './inheritance.js';

/** One app's `strict` option. Decorators are shared by apps, so only planning may depend on it. */
export class Strictness {
  /** Without `strict`, what it would change in the DTOs and routes seen so far. */
  readonly changes = new Set<string>();

  constructor(readonly isOn: boolean) {}

  /** A DTO's `@Serializer`, with what it inherits. `table` is where its scopes will be applied. */
  serializerOf(dto: Type, table?: Table): SerializerRecord | undefined {
    return this.followsMappedTypes(dto) ? strictSerializerOf(dto, table) : serializerOf(dto);
  }

  /** Whether a DTO has the fields and the rules of the classes behind its mapped types. */
  followsMappedTypes(dto: Type): boolean {
    return this.isOn || (typeof dto === 'function' && mapsColumns(dto));
  }

  /** Records something that `strict` does differently. */
  note(culprit: string, change: string): void {
    if (!this.isOn) this.changes.add(`${culprit}: ${change}.`);
  }

  /** Refuses a hazard under `strict`, and otherwise records that it would. */
  refuse(culprit: string, cause: string, remedy: string): void {
    if (this.isOn) throw new SerializerConfigError(culprit, cause, remedy);
    this.note(culprit, `the app would not start, as ${cause}. ${remedy}`);
  }
}
