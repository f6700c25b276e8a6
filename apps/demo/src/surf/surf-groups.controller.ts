import { Controller, Delete, Get, HttpCode, Param, Patch, Post, Put } from '@nestjs/common';
import {
  Input,
  Rows,
  SerializerInput,
  SerializerRows,
  UseSerializer,
  type Page,
} from 'nestjs-relational-serializer';
import { PublicReads } from '../auth/auth.guard.js';
import { SurfGroupDto } from './surf.dto.js';
import { SurfGroup } from './surf.entities.js';

/** A controller written by hand. `ResourceController` generates the same. */
@Controller('surf-groups')
@UseSerializer(SurfGroupDto)
@PublicReads()
export class SurfGroupsController {
  @Get()
  list(
    @Rows({
      filters: ['date', 'instructor', 'surfers'],
      ordering: ['date', 'startingTime'],
      defaultOrdering: 'date,startingTime',
    })
    rows: SerializerRows<SurfGroup>,
  ): Promise<Page<SurfGroup>> {
    return rows.page();
  }

  @Get(':uuid')
  retrieve(
    @Param('uuid') uuid: string,
    @Rows() rows: SerializerRows<SurfGroup>,
  ): Promise<SurfGroup> {
    return rows.one({ uuid });
  }

  @Post()
  create(@Input() input: SerializerInput<SurfGroup>): Promise<SurfGroup> {
    return input.create();
  }

  @Put(':uuid')
  async update(
    @Param('uuid') uuid: string,
    @Rows() rows: SerializerRows<SurfGroup>,
    @Input() input: SerializerInput<SurfGroup>,
  ): Promise<SurfGroup> {
    return input.update(await rows.one({ uuid }));
  }

  @Patch(':uuid')
  partialUpdate(
    @Param('uuid') uuid: string,
    @Rows() rows: SerializerRows<SurfGroup>,
    @Input() input: SerializerInput<SurfGroup>,
  ): Promise<SurfGroup> {
    return this.update(uuid, rows, input);
  }

  @Delete(':uuid')
  @HttpCode(204)
  async destroy(
    @Param('uuid') uuid: string,
    @Rows() rows: SerializerRows<SurfGroup>,
  ): Promise<void> {
    await rows.destroy(await rows.one({ uuid }));
  }
}
