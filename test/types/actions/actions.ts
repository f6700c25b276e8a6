// Compiled on its own by types.spec.ts, since the augmentation applies to a whole program.
import {
  Action,
  decoratorsFor,
  Field,
  HiddenFor,
  ReadOnly,
  RelationalSerializerModule,
  type SerializerService,
} from 'nestjs-relational-serializer';

declare module 'nestjs-relational-serializer' {
  interface SerializerActions {
    publish: true;
  }
}

const bound = decoratorsFor<{ title: string }>();

export class Dto {
  @HiddenFor('list', 'publish', { except: ['publish'] }, ({ action }) => action === 'publish')
  @bound.Field({ byAction: { publish: { required: true }, default: { required: false } } })
  title: string;
  // @ts-expect-error "pubish"
  @HiddenFor('pubish') a: string;
  // @ts-expect-error "pubish"
  @ReadOnly({ except: ['pubish'] }) b: string;
  // @ts-expect-error "pubish"
  @ReadOnly(({ action }) => action === 'pubish') c: string;
  // @ts-expect-error 'pubish'
  @Field({ byAction: { pubish: { required: true } } }) d: string;
  // @ts-expect-error "pubish"
  @bound.HiddenFor('pubish') e: string;
}

Action('publish');
// @ts-expect-error "pubish"
Action('pubish');

RelationalSerializerModule.forRoot({ actions: ['publish'] });
// @ts-expect-error "pubish"
RelationalSerializerModule.forRoot({ actions: ['pubish'] });

export async function use(serializer: SerializerService) {
  await serializer.render(Dto, {}, { action: 'publish' });
  // @ts-expect-error "pubish"
  await serializer.create(Dto, {}, { action: 'pubish' });
}
