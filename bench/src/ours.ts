import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  Param,
  Patch,
  Post,
  Query,
  Req,
} from '@nestjs/common';
import { MaxLength, Min } from 'class-validator';
import {
  Columns,
  Field,
  Input,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Rows,
  Serializer,
  type SerializerCall,
  type SerializerInput,
  type SerializerRows,
  SerializerService,
  SlugRelated,
  UseSerializer,
} from '../../dist/cjs/index.js';
import { Article, Buyer, Item, Remark, Sale } from './entities.js';

@Serializer(() => Buyer)
class BuyerDto extends Columns(() => Buyer, ['id', 'name', 'email', 'credit']) {}

@Serializer(() => Article)
class ArticleDto extends Columns(() => Article, ['id', 'name']) {}

@Serializer(() => Item)
class ItemDto extends Columns(() => Item, ['id', 'place', 'price']) {
  @Field() @Min(1) units!: number;
  @Nested(() => ArticleDto) article!: ArticleDto;
}

@Serializer()
class HoldInput {
  @Field() @MaxLength(80) reason!: string;
}

@Serializer(() => Sale, {
  ...(process.env.BENCH_HOOKS && { afterSave: () => undefined }),
  actions: {
    hold: {
      when: (_, sale) => sale.status !== 'void',
      input: () => HoldInput,
      set: { status: 'held' },
      run: (sale, _, { reason }) => void (sale.reason = reason as string),
    },
  },
})
class SaleDto extends Columns(() => Sale, ['id', 'title', 'freight', 'soldAt', 'due']) {
  @Field() @ReadOnly() status!: string;
  @Field() @ReadOnly() reason!: string;
  @Nested(() => BuyerDto, { pick: ['id', 'name'] }) buyer!: BuyerDto;
  @SlugRelated('name') flags!: string[];
  @Nested(() => ItemDto, { owned: true, orderBy: { place: 'ASC' } }) items!: ItemDto[];
}

@Serializer(() => Remark)
class RemarkDto extends Columns(() => Remark, ['id', 'text']) {
  @PrimaryKeyRelated() sale!: string;
}

const LIST = { filters: ['status'], search: ['title'], defaultOrdering: '-soldAt' };

@Controller('sales')
class SalesController extends ResourceController(SaleDto, {
  ...LIST,
  bulk: ['create', 'update', 'destroy'],
  export: true,
  summary: { freight: { fn: 'sum', of: 'freight' }, byStatus: { fn: 'count', by: 'status' } },
}) {}

@Controller('by-hand')
@UseSerializer(SaleDto)
class ByHandController {
  @Get()
  list(@Rows(LIST) rows: SerializerRows<Sale>): Promise<unknown> {
    return rows.page();
  }

  @Get(':id')
  retrieve(@Param('id') id: string, @Rows() rows: SerializerRows<Sale>): Promise<Sale> {
    return rows.one({ id });
  }

  @Post()
  create(@Input() input: SerializerInput<Sale>): Promise<Sale> {
    return input.create();
  }

  @Patch(':id')
  async update(
    @Param('id') id: string,
    @Rows() rows: SerializerRows<Sale>,
    @Input() input: SerializerInput<Sale>,
  ): Promise<Sale> {
    return input.update(await rows.one({ id }));
  }

  @Delete(':id')
  @HttpCode(204)
  async destroy(@Param('id') id: string, @Rows() rows: SerializerRows<Sale>): Promise<void> {
    return rows.destroy(await rows.one({ id }));
  }
}

@Controller('by-service')
class ByServiceController {
  constructor(private readonly serializer: SerializerService) {}

  @Get()
  async list(@Query('limit') limit: string, @Req() { user }: SerializerCall): Promise<unknown> {
    const page = await this.serializer.page(SaleDto, { limit: Number(limit) }, { user });
    return { ...page, results: await this.serializer.render(SaleDto, page.results, { user }) };
  }

  @Get(':id')
  async retrieve(@Param('id') id: string, @Req() { user }: SerializerCall): Promise<unknown> {
    return this.serializer.render(
      SaleDto,
      await this.serializer.findOneOrFail(SaleDto, { id }, { user }),
      { user },
    );
  }

  @Post()
  async create(@Body() body: object, @Req() { user }: SerializerCall): Promise<unknown> {
    return this.serializer.render(SaleDto, await this.serializer.create(SaleDto, body, { user }), {
      user,
    });
  }

  @Patch(':id')
  async update(
    @Param('id') id: string,
    @Body() body: object,
    @Req() { user }: SerializerCall,
  ): Promise<unknown> {
    const sale = await this.serializer.update(SaleDto, { id }, body, { user, partial: true });
    return this.serializer.render(SaleDto, sale, { user });
  }

  @Delete(':id')
  @HttpCode(204)
  destroy(@Param('id') id: string, @Req() { user }: SerializerCall): Promise<void> {
    return this.serializer.destroy(SaleDto, { id }, { user });
  }
}

@Controller('office')
class OfficeController extends ResourceController(SaleDto, {
  bulk: ['hold'],
  trash: true,
  purge: true,
  export: true,
  filters: ['soldAt'],
  summary: {
    perWeek: { fn: 'sum', of: 'freight', by: { path: 'soldAt', per: 'week' } },
    perFlag: { fn: 'count', by: ['flags', 'status'] },
  },
}) {}

@Controller('buyers')
class BuyersController extends ResourceController(BuyerDto, {
  bulk: true,
  import: { by: 'email' },
}) {}

@Controller('remarks')
class RemarksController extends ResourceController(RemarkDto) {}

/** The app's routes as this library serves them. */
export const OURS = [
  SalesController,
  ByHandController,
  ByServiceController,
  OfficeController,
  BuyersController,
  RemarksController,
];
