import { Expose, Type } from 'class-transformer';
import {
  IsArray,
  IsInt,
  IsOptional,
  IsString,
  MaxLength,
  Min,
  ValidateNested,
} from 'class-validator';
import {
  Column,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import {
  Aggregate,
  Can,
  Computed,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  Serializer,
  type Abilities,
} from '../../dist/cjs/index.js';

@Entity('users')
export class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 50 }) username!: string;
  @Column({ length: 100 }) email!: string;
  @Column({ length: 100 }) password!: string;
}

@Entity('projects')
export class Project {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 50 }) name!: string;
  @Column({ length: 200 }) description!: string;
  @Column({ name: 'owner_id' }) @Index() ownerId!: number;
  @ManyToOne(() => User) @JoinColumn({ name: 'owner_id' }) owner!: User;

  @ManyToMany(() => User)
  @JoinTable({
    name: 'participants',
    joinColumn: { name: 'project_id' },
    inverseJoinColumn: { name: 'user_id' },
  })
  participants!: User[];

  @OneToMany(() => Material, (material) => material.project, { cascade: true })
  materials!: Material[];
}

@Entity('materials')
export class Material {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 50 }) name!: string;
  @Column() units!: number;

  @ManyToOne(() => Project, (project) => project.materials, {
    nullable: false,
    orphanedRowAction: 'delete',
  })
  @JoinColumn({ name: 'project_id' })
  @Index()
  project!: Relation<Project>;
}

@Serializer(() => User)
export class UserDto {
  @Field() id!: number;
  @Field() username!: string;
  @Field() email!: string;
}

@Serializer(() => Material)
export class MaterialDto {
  @Field() id!: number;
  @Field() name!: string;
  @Field() @Min(0) units!: number;
}

@Serializer(() => Project, { allow: () => true })
export class ProjectDto {
  @Field() id!: number;
  @Field() name!: string;
  @Field() description!: string;
  @Nested(() => UserDto) owner!: UserDto;
  @Nested(() => UserDto) participants!: UserDto[];
  @Nested(() => MaterialDto, { owned: true }) materials!: MaterialDto[];
}

/** Ten materials share each project, with all that is below it. */
@Serializer(() => Material)
export class SharingDto extends MaterialDto {
  @Nested(() => ProjectDto) @ReadOnly() project!: ProjectDto;
}

/** Whose request the pages with rules are for: the owner of the first project. */
export const VIEWER = { id: 8 };

@Serializer(() => User)
class PrivateUserDto extends UserDto {
  @HiddenFor<User>(({ user }, row) => (user as typeof VIEWER).id !== row.id) declare email: string;
}

/** The same page as real DTOs have it. */
@Serializer(() => Project)
export class RichProjectDto extends ProjectDto {
  @Nested(() => PrivateUserDto) declare owner: UserDto;
  @Nested(() => PrivateUserDto) declare participants: UserDto[];
  @Computed<Project>(({ id, name }) => `${name} (#${id})`) label!: string;
  @Aggregate('sum', 'materials.units') totalUnits!: number;
}

/** The same page, with what the viewer may do with each row. */
@Serializer(() => Project, {
  allow: ({ user }, project) => (user as typeof VIEWER).id === project.ownerId,
})
export class OwnedProjectDto extends ProjectDto {
  @Can() can!: Abilities;
}

class UserOutput {
  @Expose() id!: number;
  @Expose() username!: string;
  @Expose() email!: string;
}

class MaterialOutput {
  @Expose() id!: number;
  @Expose() name!: string;
  @Expose() units!: number;
}

/** The usual output DTO, for class-transformer. */
export class ProjectOutput {
  @Expose() id!: number;
  @Expose() name!: string;
  @Expose() description!: string;
  @Expose() @Type(() => UserOutput) owner!: UserOutput;
  @Expose() @Type(() => UserOutput) participants!: UserOutput[];
  @Expose() @Type(() => MaterialOutput) materials!: MaterialOutput[];
}

class MaterialInput {
  @IsOptional() @IsInt() id?: number;
  @IsString() @MaxLength(50) name!: string;
  @IsInt() @Min(0) units!: number;
}

/** The usual input DTO, for `ValidationPipe`. With no entity, the library reads it as it is. */
@Serializer()
export class ProjectInput {
  @IsString() @MaxLength(50) name!: string;
  @IsString() @MaxLength(200) description!: string;
  @IsOptional() @IsInt() owner?: number;
  @IsOptional() @IsInt({ each: true }) participants?: number[];
  @IsArray() @ValidateNested({ each: true }) @Type(() => MaterialInput) materials!: MaterialInput[];
}
