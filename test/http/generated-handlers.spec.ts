import {
  Catch,
  Controller,
  Get,
  Injectable,
  NotFoundException,
  Scope,
  SetMetadata,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { RelationalSerializerInterceptor, ResourceController } from 'nestjs-relational-serializer';
import { map } from 'rxjs';
import { DataSource } from 'typeorm';
import { ADAPTERS, TestApp, type Setup } from '../support/app.js';
import { Reader, SHOP } from '../support/shop.js';
import { ReaderDto } from '../support/shop-dtos.js';

const { prototype } = RelationalSerializerInterceptor;
const { intercept } = prototype;
let intercepted = 0;
beforeAll(() => {
  prototype.intercept = function (...args) {
    intercepted++;
    return intercept.apply(this, args);
  };
});
afterAll(() => void (prototype.intercept = intercept));

const asked: unknown[][] = [];

@Injectable()
class Gate implements CanActivate {
  canActivate(context: ExecutionContext) {
    const type = context.getClass();
    asked.push([type, context.getHandler(), Reflect.getOwnMetadata('role', type)]);
    return !context.switchToHttp().getRequest().headers['x-banned'];
  }
}

@Catch(NotFoundException)
class Gone {
  catch(_, host) {
    host.switchToHttp().getResponse().status(410).send({ gone: true });
  }
}

@Controller('readers')
@UseGuards(Gate)
@UseFilters(Gone)
@SetMetadata('role', 'clerk')
class Readers extends ResourceController(ReaderDto, {
  etag: true,
  dryRun: true,
  export: true,
  bulk: ['update'],
}) {}

@Controller('extended')
class Extended extends Readers {
  constructor(private readonly db: DataSource) {
    super();
  }

  @Get(':id/whole') whole() {
    return this.db.manager.findOneBy(Reader, { id: 1 });
  }
}

@Controller('watched')
@UseInterceptors({ intercept: (_, next) => next.handle() })
class Watched extends ResourceController(ReaderDto) {}

const pipe = { transform: (value: unknown) => value };

@Controller('piped')
@UsePipes(pipe)
class Piped extends ResourceController(ReaderDto) {}

@Controller({ path: 'scoped', scope: Scope.REQUEST })
class Scoped extends ResourceController(ReaderDto) {}

const ANN = { id: 1, name: 'ann' };
const apps: TestApp[] = [];
afterEach(async () => {
  for (const app of apps.splice(0)) await app.stop();
});

async function start(setup: Setup) {
  const app = new TestApp();
  apps.push(app);
  const controllers = [Readers, Extended, Watched, Piped, Scoped];
  await app.start({ entities: SHOP, controllers, ...setup });
  await app.seed(Reader, { name: 'ann' });
  return app;
}

async function interceptions(app: TestApp, path: string) {
  intercepted = 0;
  expect((await app.send(`GET ${path}`)).body).toEqual(ANN);
  return intercepted;
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('runs the interceptor for hand-written handlers alone, whatever else the app has', async () => {
    const app = await start({
      adapter,
      configure: (nest) =>
        nest.useGlobalPipes(pipe).useGlobalInterceptors({ intercept: (_, next) => next.handle() }),
    });
    for (const path of ['readers', 'extended', 'watched', 'piped', 'scoped'])
      expect([path, await interceptions(app, `/${path}/1`)]).toEqual([path, 0]);
    expect(await interceptions(app, '/extended/1/whole')).toBe(1);
  });

  it('finds the user and the manager once for each request', async () => {
    const calls: string[] = [];
    const note = (name: string) => () => void calls.push(name);
    const app = await start({ adapter, options: { user: note('user'), manager: note('manager') } });
    for (const [line, body] of [
      ['GET /watched/1'],
      ['GET /watched?fields=name'],
      ['POST /watched', { name: 'bob' }],
      ['PATCH /watched/1', { name: 'al' }],
      ['PATCH /readers', [{ id: 1, name: 'cy' }]],
      ['GET /readers/1'],
      ['DELETE /watched/2'],
    ] as [string, unknown?][]) {
      expect((await app.send(line, body)).status).toBeLessThan(300);
      expect([line, calls.splice(0)]).toEqual([line, ['user', 'manager']]);
    }
  });

  it('keeps the guards, filters and class of a resource', async () => {
    const app = await start({ adapter });
    asked.length = 0;
    const banned = await app.send('GET /readers/1', undefined, { headers: { 'x-banned': '1' } });
    expect(banned.status).toBe(403);
    expect(asked).toEqual([[Readers, Readers.prototype.retrieve, 'clerk']]);
    expect(await app.send('GET /readers/2')).toMatchObject({ status: 410, body: { gone: true } });
    expect(Object.getPrototypeOf(app.nest.get(Readers))).toBe(Readers.prototype);
  });

  it('shows a global interceptor the JSON, although another app shares the class', async () => {
    const useValue = { intercept: (_, next) => next.handle().pipe(map((seen) => ({ seen }))) };
    const direct = await start({ adapter });
    const wrapped = await start({ adapter, providers: [{ provide: APP_INTERCEPTOR, useValue }] });
    expect((await wrapped.send('GET /readers/1')).body).toEqual({ seen: ANN });
    expect(await interceptions(direct, '/readers/1')).toBe(0);
  });

  it('answers alike with and without an interceptor of the app', async () => {
    const answers: unknown[] = [];
    for (const interceptors of [[], [{ intercept: (_, next) => next.handle() }]]) {
      const app = await start({
        adapter,
        options: { secret: 'the same in both apps' },
        configure: (nest) =>
          nest
            .useGlobalPipes(new ValidationPipe({ transform: true, validateCustomDecorators: true }))
            .useGlobalInterceptors(...interceptors),
      });
      const all: unknown[] = [];
      for (const [line, body] of [
        ['GET /readers?fields=name'],
        ['GET /readers/1?fields=nothing'],
        ['HEAD /readers/1'],
        ['GET /readers/x'],
        ['GET /readers/export.csv'],
        ['POST /readers?dryRun=true', { name: 'dry' }],
        ['POST /readers', { name: 'ann' }],
        ['PATCH /readers/1', { name: 'anna' }],
        ['PATCH /readers', [{ id: 1, name: 'bulk' }]],
        ['PUT /readers/1', {}],
        ['DELETE /readers/1'],
      ] as [string, unknown?][]) {
        const { status, headers, bytes } = await app.send(line, body);
        const stored = await app.stored('reader', 'name');
        all.push([line, status, { ...headers, date: '' }, String(bytes), stored]);
      }
      expect(all.map((answer) => answer![1])).toEqual([
        200, 400, 200, 410, 200, 201, 400, 200, 200, 400, 204,
      ]);
      answers.push(all);
    }
    expect(answers[0]).toEqual(answers[1]);
  });
});
