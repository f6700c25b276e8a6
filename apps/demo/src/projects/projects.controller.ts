import { Controller } from '@nestjs/common';
import { ResourceController } from 'nestjs-relational-serializer';
import { manages, MaterialDto, ProjectDto } from './project.dto.js';
import type { Material, Project } from './project.entities.js';

const READS = ['list', 'retrieve'];

/** Projects, by name. */
@Controller('projects')
export class ProjectsController extends ResourceController<Project>(ProjectDto, {
  lookup: 'name',
  etag: true,
  filters: ['status', 'owner', 'participants'],
  ordering: ['name', 'createdAt'],
  search: ['name', 'description', 'materials.name'],
  allow: ({ action, user }, project) =>
    READS.includes(action) || !project || manages(user, project),
}) {}

/** One project's materials. */
@Controller('projects/:name/materials')
export class MaterialsController extends ResourceController<Material, Project>(MaterialDto, {
  parent: { dto: ProjectDto, relation: 'project', param: 'name', lookup: 'name' },
  ordering: ['name', 'units'],
  allow: ({ action, user }, _material, project) => READS.includes(action) || manages(user, project),
}) {}
