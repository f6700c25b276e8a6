import type { Type } from '@nestjs/common';
import type { ConfigErrors } from '../values/config-errors.js';
import { cached } from '../values/objects.js';

type Check = (errors: ConfigErrors) => void;

/** By DTO, the checks of option names that no boot has run yet. */
const unclaimed = new WeakMap<Type, Check[]>();

/** Leaves a resource's check to the next app that serves its DTO, in case no controller extends the resource. */
export function leaveToBoot(dto: Type, check: Check): void {
  if (typeof dto === 'function') cached(unclaimed, dto, (): Check[] => []).push(check);
}

/** Runs the checks that have been left for a DTO. */
export function claimChecks(dto: Type, errors: ConfigErrors): void {
  for (const check of unclaimed.get(dto)?.splice(0) ?? []) check(errors);
}
