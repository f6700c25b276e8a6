import { Column, Entity, Index, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { User } from '../users/user.entity.js';

/** A login. Only the token's hash is kept, so a copy of the database lets nobody in. */
@Entity('tokens')
export class Token {
  @PrimaryColumn({ length: 64 }) hash!: string;
  @Column() expiresAt!: Date;

  @ManyToOne(() => User, { nullable: false, onDelete: 'CASCADE' })
  @JoinColumn({ foreignKeyConstraintName: 'tokens_user_fk' })
  @Index('tokens_user')
  user!: User;
}

/** A login that failed, or is still being checked. In the database, every process counts it. */
@Entity('login_attempts')
export class LoginAttempt {
  @PrimaryColumn({ length: 36 }) id!: string;
  @Column({ length: 64 }) @Index('login_attempts_address') address!: string;
  @Column({ length: 50 }) username!: string;
  @Column() expiresAt!: Date;
}
