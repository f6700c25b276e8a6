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
  it('leaves the interceptor out only of a controller that is all generated', async () => {
    const app = await start({ adapter });
    expect(await interceptions(app, '/readers/1')).toBe(0);
    for (const path of ['/extended/1', '/extended/1/whole', '/watched/1', '/piped/1', '/scoped/1'])
      expect([path, await interceptions(app, path)]).toEqual([path, 1]);
  });

  it('keeps it for a global pipe, unless that only validates', async () => {
    const withPipe = (one: object) =>
      start({ adapter, configure: (nest) => nest.useGlobalPipes(one) });
    expect(await interceptions(await withPipe(pipe), '/readers/1')).toBe(1);
    expect(await interceptions(await withPipe(new ValidationPipe()), '/readers/1')).toBe(0);
  });

  it('keeps the guards, filters and class of such a controller', async () => {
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

  it('answers as it does with the interceptor', async () => {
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
