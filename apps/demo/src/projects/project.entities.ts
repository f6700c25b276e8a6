import {
  Column,
  CreateDateColumn,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  type Relation,
} from 'typeorm';
import { User } from '../users/user.entity.js';

/** Each status, with its label. */
export const STATUSES = { O: 'Open', C: 'Closed' };

/** Something that people work on together. */
@Entity('projects')
export class Project {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 8 }) @Index('projects_name', { unique: true }) name!: string;
  @Column({ type: 'simple-enum', enum: Object.keys(STATUSES), default: 'O' })
  status!: keyof typeof STATUSES;
  @Column({ length: 3000, default: '' }) description!: string;
  @Column({ type: 'decimal', precision: 12, scale: 2, nullable: true }) budget!: string | null;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
  @Column() @Index('projects_owner') ownerId!: number;

  @ManyToOne(() => User)
  @JoinColumn({ foreignKeyConstraintName: 'projects_owner_fk' })
  owner!: User;

  @ManyToMany(() => User)
  @JoinTable({
    name: 'project_participants',
    joinColumn: { name: 'projectId' },
    inverseJoinColumn: { name: 'userId' },
  })
  participants!: User[];

  @OneToMany(() => Material, (material) => material.project) materials!: Material[];
}

/** Something that a project needs. */
@Entity('materials')
@Index('materials_project_name', ['project', 'name'], { unique: true })
export class Material {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 100 }) name!: string;
  @Column() units!: number;

  @ManyToOne(() => Project, (project) => project.materials, {
    nullable: false,
    onDelete: 'CASCADE',
  })
  @JoinColumn({ foreignKeyConstraintName: 'materials_project_fk' })
  project!: Relation<Project>;
}
