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
import { cyclicDto, Folder, FolderDto, FOLDERS, PaperDto } from '../support/folders.js';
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

@Controller('papers')
class Papers extends ResourceController(PaperDto, { export: true }) {}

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
    TypeOrmModule.forRoot({ ...JSON.parse(database), entities: [...SHOP, ...FOLDERS] }),
    RelationalSerializerModule.forRoot(adapter === 'fastify' ? { onChange: () => undefined } : {}),
  ],
  controllers: [
    BooksController,
    LinksController,
    OtherController,
    Folders,
    Papers,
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
  await app.listen(0, '127.0.0.1');
  process.on('disconnect', () => process.exit());
  process.send!(await app.getUrl());
}

void main();
