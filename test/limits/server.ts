import { Controller, Get, Module, Post, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  Field,
  Input,
  Nested,
  PrimaryKeyRelated,
  RelationalSerializerModule,
  ResourceController,
  Serializer,
  SerializerService,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { lastValueFrom, of } from 'rxjs';
import { DataSource } from 'typeorm';
import {
  cyclicDto,
  FiledPaperDto,
  Folder,
  FolderDto,
  FOLDERS,
  EntryDto,
  LedgerDto,
  LEDGERS,
  NotesDto,
  Paper,
  PaperDto,
} from '../support/folders.js';
import { Author, Book, SHOP, Tag } from '../support/shop.js';

@Serializer(() => Author)
class AuthorDto {
  @Field() id;
  @Field() name;
  @Nested(() => BookDto, { pkOnly: true }) books;
  @Nested(() => AuthorDto, { pkOnly: true, depth: 99 }) mentor;
}

@Serializer(() => Tag)
class TagDto {
  @Field() name;
  @Nested(() => TitleDto, { pkOnly: true }) books;
}

@Serializer(() => Book)
class TitleDto {
  @Field() id;
  @Field() title;
}

@Serializer(() => Book)
class BookDto {
  @Field() id;
  @Field() title;
  @Nested(() => AuthorDto, { pkOnly: true }) author;
  @Nested(() => TagDto, { pkOnly: true }) tags;
}

@Serializer(() => Book)
class LinksDto {
  @Field() title;
  @PrimaryKeyRelated() tags;
}

@Serializer()
class ItemDto {
  @Field({ type: 'json', required: false }) data;
}

@Serializer()
class DataDto extends ItemDto {
  @Nested(() => ItemDto, { type: ['json'], required: false }) items;
}

@Controller('books')
class BooksController extends ResourceController(BookDto) {}

@Controller('links')
class LinksController extends ResourceController(LinksDto, { bulk: true }) {}

@Controller('folders')
class Folders extends ResourceController(FolderDto, { export: true }) {}

@Serializer(() => Paper)
class NumberedPaperDto extends PaperDto {
  @Field() page;
}

@Controller('papers')
class Papers extends ResourceController(NumberedPaperDto, {
  export: true,
  bulk: ['update'],
  summary: { byTitle: { fn: 'count', by: ['id', 'title'] } },
  paging: { maxSize: 1000 },
}) {}

@Controller('filed')
class Filed extends ResourceController(FiledPaperDto, {
  only: ['list'],
  export: true,
  paging: { maxSize: 10_000 },
}) {}

@Controller('notes')
class Notes extends ResourceController(NotesDto, {
  paging: { maxSize: 1000 },
  etag: true,
  export: true,
  import: true,
}) {}

@Controller('ledgers')
class Ledgers extends ResourceController(LedgerDto) {}

@Controller('tagged')
class Tagged extends ResourceController(LedgerDto, { etag: true }) {}

@Controller('entries')
class Entries extends ResourceController(EntryDto, { bulk: ['create'] }) {}

@Serializer(() => Folder)
class PaperKeysDto {
  @Field() id;
  @PrimaryKeyRelated() papers;
}

@Controller('keys')
class Keys extends ResourceController(PaperKeysDto, { etag: true }) {}

@Serializer(() => Folder)
class NameDto {
  @Field() id;
  @Field() name;
}

@Controller('names')
class Names extends ResourceController(NameDto, { import: true }) {}

@Controller('deep')
class Deep extends ResourceController(cyclicDto(8)) {}

@Controller('deeper')
class Deeper extends ResourceController(cyclicDto(9), { export: true }) {}

@Controller()
class OtherController {
  constructor(private readonly serializer: SerializerService) {}

  @Post('data')
  @UseSerializer(DataDto)
  @UseGuards({ canActivate: (context) => !context.switchToHttp().getRequest().body.banned })
  async data(@Input() input) {
    await input.validate();
  }

  @Get('heap') heap() {
    globalThis.gc!();
    return { megabytes: process.memoryUsage().heapUsed / 2 ** 20 };
  }

  @Get('service') async service() {
    const rows = Array.from({ length: 100_000 }, () => ({ items: [{}, {}] }));
    return { rendered: (await this.serializer.render(DataDto, rows)).length };
  }
}

const [adapter, database] = process.argv.slice(2);

@Module({
  imports: [
    TypeOrmModule.forRoot({ ...JSON.parse(database), entities: [...SHOP, ...FOLDERS, ...LEDGERS] }),
    RelationalSerializerModule.forRoot({
      manager: (request: any) => request?.manager,
      onChange: adapter === 'fastify' ? () => undefined : undefined,
    }),
  ],
  controllers: [
    BooksController,
    LinksController,
    OtherController,
    Folders,
    Papers,
    Filed,
    Notes,
    Ledgers,
    Tagged,
    Entries,
    Keys,
    Names,
    Deep,
    Deeper,
  ],
})
class AppModule {}

/** An app with the default limits and room for 2 MB of JSON, which tells its parent process where it listens. On Fastify it has `onChange`. */
async function main() {
  const options = { logger: ['error' as const] };
  const app = await (adapter === 'fastify'
    ? NestFactory.create(AppModule, new FastifyAdapter({ bodyLimit: 2 ** 21 }), options)
    : NestFactory.create(AppModule, options));
  if (adapter === 'express') {
    (app as any).useBodyParser('json', { limit: '2mb' });
    (app as any).useBodyParser('urlencoded', {
      limit: '2mb',
      parameterLimit: 2e5,
      extended: false,
    });
  }
  // Each of these has the library send its statements in another way.
  const dataSource = app.get(DataSource);
  app.useGlobalInterceptors({
    async intercept(context, next) {
      const request = context.switchToHttp().getRequest();
      const handle = () => lastValueFrom(next.handle());
      if (request.headers.way === 'transaction')
        return of(
          await dataSource.transaction((manager) => ((request.manager = manager), handle())),
        );
      if (request.headers.way !== 'subscriber') return next.handle();
      dataSource.subscribers.push({ beforeQuery: () => undefined });
      return of(await handle().finally(() => dataSource.subscribers.pop()));
    },
  });
  await app.listen(0, '127.0.0.1');
  process.on('disconnect', () => process.exit());
  process.send!(await app.getUrl());
}

void main();
