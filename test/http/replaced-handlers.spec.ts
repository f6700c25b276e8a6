import { Controller, Get, Post, Scope, UseGuards, UseInterceptors } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import {
  Action,
  Field,
  HiddenFor,
  Input,
  problemDetails,
  ResourceController,
  Serializer,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { retry, tap } from 'rxjs';
import { ADAPTERS, useApp } from '../support/app.js';
import { Reader, SHOP } from '../support/shop.js';

@Serializer(() => Reader, { scope: () => ({ active: true }) })
class ReaderDto {
  @Field() name;
  @Field() @HiddenFor('list', 'retrieve', 'peek') active;
}

const rows = () => [
  Object.assign(new Reader(), { id: 1, name: 'on', active: true, password: 'secret' }),
  Object.assign(new Reader(), { id: 2, name: 'off', active: false, password: 'secret' }),
];

/** A decorator that replaces the method, and copies nothing. */
const Wrapped: MethodDecorator = (_target, _name, descriptor: PropertyDescriptor) => {
  const { value } = descriptor;
  descriptor.value = function (...args) {
    return value.apply(this, args);
  };
};

@Controller('method')
class OnMethod {
  constructor() {
    this.bound = this.bound.bind(this);
  }

  @Get('bound') @UseSerializer(ReaderDto) bound() {
    return rows();
  }
  @Post('wrapped') @Wrapped @UseSerializer(ReaderDto) @Action('peek') wrapped() {
    return rows();
  }
  @Get('none') none() {
    return { plain: true };
  }
  @Get('again')
  @UseSerializer(ReaderDto)
  @UseInterceptors({
    intercept(_, next) {
      let attempts = 0;
      const failOnce = () => {
        if (++attempts === 1) throw new Error('once');
      };
      return next.handle().pipe(tap(failOnce), retry(1));
    },
  })
  again() {
    return rows();
  }
}

@Controller({ path: 'scoped', scope: Scope.REQUEST })
class PerRequest extends OnMethod {}

@Controller('class')
@UseSerializer(ReaderDto)
class OnClass {
  constructor() {
    const { bound, exempt } = this;
    this.bound = () => bound();
    this.exempt = () => exempt();
  }

  @Get('bound') bound() {
    return rows();
  }
  @Get('exempt') @UseSerializer(null) exempt() {
    return { plain: true };
  }
  @Post()
  @UseGuards({ canActivate: (call) => !!call.switchToHttp().getRequest().body })
  create(@Input() input) {
    return input.create();
  }
}

@UseSerializer(ReaderDto)
class Gateway {
  @UseSerializer(null) onMessage() {
    return 'pong';
  }
  onOtherMessage() {
    return rows();
  }
}

@Controller({ path: 'unknown', scope: Scope.REQUEST })
class Unknown extends OnClass {}

@Controller('resource')
class BoundResource extends ResourceController(ReaderDto) {
  constructor() {
    super();
    for (const name of ['list', 'create', 'update', 'destroy']) this[name] = this[name].bind(this);
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const errors: string[] = [];
  const app = useApp({
    adapter,
    entities: SHOP,
    controllers: [OnMethod, PerRequest, OnClass, Unknown, BoundResource],
    providers: [Gateway],
    options: { actions: ['peek'], errorFactory: problemDetails },
    configure: (nest) =>
      nest.useLogger({ log() {}, warn() {}, error: (error) => errors.push(String(error)) }),
  });
  beforeEach(() => app.seed(Reader, { name: 'on' }, { name: 'off', active: false }));

  it.each([
    'GET /method/bound',
    'POST /method/wrapped',
    'GET /method/again',
    'GET /scoped/bound',
    'POST /scoped/wrapped',
    'GET /class/bound',
  ])('shows %s through its DTO', async (line) => {
    expect((await app.send(line)).body).toEqual([{ name: 'on' }]);
  });

  it.each(['method/none', 'scoped/none', 'class/exempt'])('leaves /%s alone', async (path) => {
    expect((await app.send(`GET /${path}`)).body).toEqual({ plain: true });
  });

  it('serves a resource whose handlers are bound', async () => {
    const answers = [
      await app.send('POST /resource', { name: 'new' }),
      await app.send('PUT /resource/3', { name: 'newer' }),
      await app.send('DELETE /resource/1'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([201, 200, 204]);
    expect((await app.send('GET /resource')).body.results).toEqual([{ name: 'newer' }]);
  });

  it('answers 500 and logs the remedy where it cannot tell the handler', async () => {
    const { status, bytes } = await app.send('GET /unknown/bound');
    expect([status, String(bytes).includes('secret')]).toEqual([500, false]);
    expect(errors.join()).toContain('Have the wrapper copy the metadata');
  });

  it('names the entity for a broken body that a guard read first', async () => {
    const { body } = await app.send('POST /class', new URLSearchParams('a=1&a[b]=2'));
    expect(body).toMatchObject({ status: 400, entity: 'Reader' });
  });

  it('exempts a message handler that says so, and no other', async () => {
    const controller = app.nest.get(Gateway);
    const handle = (name: string) =>
      app.nest
        .get(ExternalContextCreator)
        .create(
          controller as any,
          controller[name],
          name,
          undefined,
          undefined,
          undefined,
          undefined,
          undefined,
          'rpc',
        )();
    expect(await handle('onMessage')).toBe('pong');
    await expect(handle('onOtherMessage')).rejects.toThrow('@UseSerializer is for HTTP');
  });
});
