import type { SerializerService } from 'nestjs-relational-serializer';
import type { EntityManager } from 'typeorm';
import { HaikuDto } from '../haikus/haiku.dto.js';
import { ProjectDto } from '../projects/project.dto.js';
import { SurferDto, SurfGroupDto, SurfInstructorDto } from '../surf/surf.dto.js';
import type { Surfer, SurfInstructor } from '../surf/surf.entities.js';
import { UserDto } from '../users/user.dto.js';
import type { User } from '../users/user.entity.js';

/** The sample users. The last is staff. */
export const SAMPLE_LOGINS = ['alice', 'bob', 'admin'];
/** Their password. */
export const SAMPLE_PASSWORD = 'demo-password';

/** The keys of the sample rows that the examples in Swagger UI name. */
export const SAMPLE_UUIDS = {
  instructor: '00000000-0000-4000-8000-000000000001',
  surfer: '00000000-0000-4000-8000-000000000002',
  group: '00000000-0000-4000-8000-000000000003',
};

/** Fills an empty database, through the same DTOs that requests use. */
export async function addSampleData(
  serializer: SerializerService,
  manager: EntityManager,
): Promise<void> {
  const users: User[] = [];
  for (const username of SAMPLE_LOGINS) {
    const body = { username, email: `${username}@example.com`, password: SAMPLE_PASSWORD };
    const set = { isStaff: username === 'admin' };
    users.push(await serializer.create<User>(UserDto, body, { manager, set, action: 'register' }));
  }
  const [alice, bob, admin] = users;

  const instructor = await serializer.create<SurfInstructor>(
    SurfInstructorDto,
    { name: 'Morning instructor' },
    { manager, set: { uuid: SAMPLE_UUIDS.instructor } },
  );
  await serializer.create(
    SurfInstructorDto,
    { name: 'Retired instructor', active: false },
    { manager },
  );
  const surfers = [
    await serializer.create<Surfer>(
      SurferDto,
      { name: 'Beginner' },
      { manager, set: { uuid: SAMPLE_UUIDS.surfer } },
    ),
    await serializer.create<Surfer>(SurferDto, { name: 'Regular' }, { manager }),
  ];
  const lesson = {
    date: '2027-03-01',
    startingTime: '09:30',
    endingTime: '11:00',
    notes: 'Bring the spare boards.',
  };
  await serializer.create(
    SurfGroupDto,
    { ...lesson, instructor, surfers },
    { manager, user: admin, set: { uuid: SAMPLE_UUIDS.group } },
  );

  const haiku = await serializer.create(
    HaikuDto,
    {
      body: 'Salt dries on the rail\nthe last set rolls in unseen\nwe are all at lunch',
      tags: ['sea', 'summer'],
    },
    { manager, user: alice },
  );
  await serializer.update(
    HaikuDto,
    haiku,
    { likedBy: ['bob'] },
    { manager, user: admin, partial: true },
  );
  await serializer.create(
    HaikuDto,
    {
      body: 'One query, then two\nthen a thousand in the log\nfirst frost on the fan',
      tags: ['code'],
    },
    { manager, user: bob },
  );

  const materials = [
    { name: 'Planks', units: 40 },
    { name: 'Screws', units: 500 },
  ];
  await serializer.create(
    ProjectDto,
    {
      name: 'shed',
      description: 'A shed for the boards.',
      budget: '1200.50',
      participants: [alice.id, bob.id],
      materials,
    },
    { manager, user: alice },
  );
}
