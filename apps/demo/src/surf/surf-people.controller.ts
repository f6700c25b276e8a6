import { Controller } from '@nestjs/common';
import { ResourceController } from 'nestjs-relational-serializer';
import { PublicReads } from '../auth/auth.guard.js';
import { SurferDto, SurfInstructorDto } from './surf.dto.js';

const BY_NAME = { lookup: 'uuid', search: ['name'], defaultOrdering: 'name' };

/** Instructors. One who still has groups cannot be deleted. */
@Controller('surf-instructors')
@PublicReads()
export class SurfInstructorsController extends ResourceController(SurfInstructorDto, {
  ...BY_NAME,
  filters: ['active'],
}) {}

/** Surfers. */
@Controller('surfers')
@PublicReads()
export class SurfersController extends ResourceController(SurferDto, BY_NAME) {}
