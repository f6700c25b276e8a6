import { IsNotEmpty, Matches, Min } from 'class-validator';
import {
  Can,
  Computed,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  Serializer,
  type Abilities,
  type SerializerUser,
} from 'nestjs-relational-serializer';
import { UserDto } from '../users/user.dto.js';
import { Material, Project, STATUSES } from './project.entities.js';

/** Whether a user may change a project and see its budget. */
export function manages(user: SerializerUser | undefined, project: Project): boolean {
  return user !== undefined && (user.isStaff || user.id === project.ownerId);
}

/** A material, inside its project or under the project's URL. */
@Serializer(() => Material, {
  needs: ['project'],
  async allow({ user, manager }, { project }) {
    if (!user) return false;
    if (project.id === undefined || manages(user, project)) return true;
    // The same request may be handing the project over, so its stored owner counts too.
    return manager.existsBy(Project, { id: project.id, ownerId: user.id });
  },
})
export class MaterialDto {
  @Field() id!: number;
  @Field() @IsNotEmpty() name!: string;
  @Field() @Min(0) units!: number;
}

/** A project, which only its people and staff can see. */
@Serializer(() => Project, {
  scope: ({ user }) =>
    user?.isStaff ? {} : [{ ownerId: user?.id }, { participants: { id: user?.id } }],
  // An owner may hand a project over and leave it.
  writeScope: () => ({}),
  actions: {
    // Clients may also PATCH `status`, so the action has no `set`, which would need a read-only field.
    close: {
      when: (_, project) => project.status === 'O',
      run(project) {
        project.status = 'C';
      },
    },
  },
})
export class ProjectDto {
  @Field() id!: number;

  // The name goes in URLs, where "." and ".." mean something else.
  @Field()
  @ReadOnly('update')
  @Matches(/[^.\s]/, { message: 'expected more than dots and spaces' })
  name!: string;

  @Field() status!: string;
  @Computed<Project>(({ status }) => STATUSES[status]) statusLabel!: string;
  @Field() @HiddenFor('list') description!: string;
  @Field() @HiddenFor<Project>(({ user }, project) => !manages(user, project)) budget!:
    string | null;

  @Nested(() => UserDto, { default: ({ user }) => user }) @ReadOnly('create') owner!: UserDto;
  @Nested(() => UserDto, { default: ({ user }) => [user] }) participants!: UserDto[];
  @Nested(() => MaterialDto, { owned: true }) materials!: MaterialDto[];

  @Field() createdAt!: Date;
  @Field() updatedAt!: Date;
  @Can({ fields: true }) can!: Abilities;
}
