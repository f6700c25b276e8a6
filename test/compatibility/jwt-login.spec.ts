import {
  Controller,
  ForbiddenException,
  Injectable,
  UnauthorizedException,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { JwtModule, JwtService } from '@nestjs/jwt';
import {
  Field,
  FromContext,
  Policy,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import { Column, DataSource, Entity } from 'typeorm';
import { useApp } from '../support/app.js';
import { Numbered } from '../support/recipes.js';

@Entity()
class Membership extends Numbered {
  @Column() userId: number;
  @Column() orgId: number;
  @Column({ default: 'member' }) role: string;
}

// #region login-guard
declare module 'nestjs-relational-serializer' {
  interface SerializerUser {
    id: number;
    orgId?: number;
    isStaff?: boolean;
  }
}

@Injectable()
class LoginGuard implements CanActivate {
  constructor(
    private readonly jwt: JwtService,
    private readonly db: DataSource,
  ) {}

  async canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    const token = request.headers.authorization?.replace('Bearer ', '');
    const { sub: id } = await this.jwt.verifyAsync(token).catch(() => ({}));
    if (!id) throw new UnauthorizedException();

    const memberships = await this.db.manager.findBy(Membership, { userId: id });
    const chosen = memberships.find(({ orgId }) => `${orgId}` === request.headers['x-org']);
    if (!chosen) throw new ForbiddenException();
    request.user = { id, orgId: chosen.orgId, isStaff: chosen.role === 'staff' };
    return true;
  }
}

const providers = [{ provide: APP_GUARD, useClass: LoginGuard }]; // of your AppModule
// #endregion

const ofOrg = ({ user }) => ({ orgId: user?.orgId });

@Entity()
@Policy({ scope: ofOrg, set: ofOrg })
class Note extends Numbered {
  @Column() orgId: number;
  @Column() authorId: number;
  @Column() text: string;
}

// #region owner-allow
@Serializer(() => Note, {
  allow: ({ user }, note) => note.authorId === user?.id || user?.isStaff,
})
class NoteDto {
  @Field() text!: string;
  @Field() @FromContext(({ user }) => user?.id) authorId!: number;
}
// #endregion

@Controller('notes')
class NotesController extends ResourceController(NoteDto) {}

const app = useApp({
  entities: [Membership, Note],
  imports: [JwtModule.register({ secret: 'known to this test' })],
  controllers: [NotesController],
  providers,
  options: { user: undefined },
});

const login = (payload: object, org: number, secret?: string) => ({
  headers: {
    authorization: `Bearer ${app.nest.get(JwtService).sign(payload, { secret })}`,
    'x-org': `${org}`,
  },
});

beforeEach(() =>
  app.seed(
    Membership,
    { userId: 1, orgId: 1 },
    { userId: 1, orgId: 2 },
    { userId: 2, orgId: 1 },
    { userId: 3, orgId: 1, role: 'staff' },
  ),
);

it('takes a signed token, and an organisation that its user is in', async () => {
  const sendings = [
    {},
    login({ sub: 1 }, 1, 'another'),
    login({}, 1),
    login({ sub: 2 }, 2),
    login({ sub: 1 }, 2),
  ];
  const responses = await Promise.all(
    sendings.map((one) => app.send('POST /notes', { text: 'Hello' }, one)),
  );
  expect(responses.map(({ status }) => status)).toEqual([401, 401, 401, 403, 201]);
  expect(await app.stored('note', 'orgId', 'authorId')).toEqual([[2, 1]]);
  expect((await app.send('GET /notes', undefined, login({ sub: 1 }, 1))).body.count).toBe(0);
});

it("lets only a note's author and staff change it", async () => {
  await app.send('POST /notes', { text: 'Hello' }, login({ sub: 1 }, 1));
  const statuses: number[] = [];
  for (const sub of [1, 3, 2])
    statuses.push(
      (await app.send('PATCH /notes/1', { text: `By ${sub}` }, login({ sub }, 1))).status,
    );
  expect([statuses, await app.stored('note', 'text', 'authorId')]).toEqual([
    [200, 200, 403],
    [['By 3', 1]],
  ]);
});
