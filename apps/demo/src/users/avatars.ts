import { randomUUID } from 'node:crypto';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import {
  Controller,
  Get,
  Header,
  Injectable,
  NotFoundException,
  Param,
  StreamableFile,
} from '@nestjs/common';
import { ApiOperation, ApiProduces } from '@nestjs/swagger';
import type { SerializerFile } from 'nestjs-relational-serializer';
import { PublicReads } from '../auth/auth.guard.js';
import { Settings } from '../settings.js';

/** The accepted media types, with the extension that each is stored under. */
export const AVATAR_TYPES: Record<string, string> = {
  'image/png': 'png',
  'image/jpeg': 'jpg',
  'image/webp': 'webp',
};

/** Keeps avatars on disk, under names of our own choosing. */
@Injectable()
export class Avatars {
  constructor(private readonly settings: Settings) {}

  /** Stores a file and gives its URL. */
  async put({ mimeType, buffer }: SerializerFile): Promise<string> {
    const name = `${randomUUID()}.${AVATAR_TYPES[mimeType]}`;
    await mkdir(this.settings.uploadDirectory, { recursive: true });
    await writeFile(this.pathOf(name), buffer);
    return `/avatars/${name}`;
  }

  async get(name: string): Promise<StreamableFile> {
    const type = Object.keys(AVATAR_TYPES).find((key) => name.endsWith(`.${AVATAR_TYPES[key]}`));
    const bytes = type && (await readFile(this.pathOf(name)).catch(() => undefined));
    if (!bytes) throw new NotFoundException();
    return new StreamableFile(bytes, { type });
  }

  remove(url: string): Promise<void> {
    return rm(this.pathOf(url), { force: true });
  }

  private pathOf(name: string): string {
    return join(this.settings.uploadDirectory, basename(name));
  }
}

/** Serves avatars. */
@Controller('avatars')
@PublicReads()
export class AvatarsController {
  constructor(private readonly avatars: Avatars) {}

  // The type is only what the uploader claimed, so browsers must not second-guess it.
  @Get(':name')
  @ApiOperation({ summary: 'Download an avatar' })
  @Header('X-Content-Type-Options', 'nosniff')
  @ApiProduces(...Object.keys(AVATAR_TYPES))
  retrieve(@Param('name') name: string): Promise<StreamableFile> {
    return this.avatars.get(name);
  }
}
