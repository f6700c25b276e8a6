import { SerializerConfigError } from '../errors.js';
import type { ReadingCall } from '../load/reader.js';
import type { Table } from '../orm/schema/table.js';
import type { Planner } from '../plan/compile/planner.js';
import type { OpenCall } from '../plan/model/call.js';
import type { CallOptions } from './call.js';

/** One user's read or write through one DTO, on one manager. */
export interface Operation extends OpenCall, ReadingCall {
  readonly options: CallOptions;
  readonly planner: Planner;
}

/** The table of a call that needs one. */
export function tableOf({ boundDto }: OpenCall): Table {
  if (boundDto.table) return boundDto.table;
  const remedy = 'Name one, as in @Serializer(() => Entity), or only validate and render';
  throw new SerializerConfigError(boundDto.dto.name, 'it has no entity', remedy);
}
