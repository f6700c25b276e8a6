import { Module } from '@nestjs/common';
import { MaterialsController, ProjectsController } from './projects.controller.js';

/** Projects and their materials. */
@Module({ controllers: [ProjectsController, MaterialsController] })
export class ProjectsModule {}
