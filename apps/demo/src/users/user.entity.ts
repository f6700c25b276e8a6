import { Column, Entity, Index, PrimaryGeneratedColumn } from 'typeorm';

/** Someone who can log in. */
@Entity('users')
export class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 50 }) @Index('users_username', { unique: true }) username!: string;
  @Column({ length: 254 }) email!: string;
  @Column({ length: 100, default: '' }) firstName!: string;
  @Column({ length: 100, default: '' }) lastName!: string;
  @Column({ default: false }) isStaff!: boolean;
  @Column({ type: 'varchar', length: 100, nullable: true }) avatar!: string | null;
  @Column({ length: 200, select: false }) passwordHash!: string;
}

declare module 'nestjs-relational-serializer' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- gives callbacks the type
  interface SerializerUser extends User {}
}
