import { Module } from '@nestjs/common';
import { SurfGroupsController } from './surf-groups.controller.js';
import { SurfersController, SurfInstructorsController } from './surf-people.controller.js';

/** Surf groups, their instructors and their surfers. */
@Module({ controllers: [SurfGroupsController, SurfInstructorsController, SurfersController] })
export class SurfModule {}
