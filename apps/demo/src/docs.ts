import { Controller, Get, Redirect, type INestApplication } from '@nestjs/common';
import { ApiExcludeController, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { PublicReads } from './auth/auth.guard.js';

/** Serves Swagger UI at `/docs` and its document at `/docs-json`. */
export function setUpDocs(app: INestApplication): void {
  const config = new DocumentBuilder()
    .setTitle('nestjs-relational-serializer demo')
    .setDescription('Get a token from `POST /auth/token`, then paste it into **Authorize**.')
    .addBearerAuth({ type: 'http', scheme: 'bearer', bearerFormat: 'opaque' })
    .addSecurityRequirements('bearer')
    .build();
  SwaggerModule.setup('docs', app, createSerializerDocument(app, config), {
    // The default validator is a service on the internet.
    swaggerOptions: { validatorUrl: null },
  });
}

/** Leads from `/` to the docs. */
@Controller()
@PublicReads()
@ApiExcludeController()
export class DocsController {
  @Get()
  @Redirect('/docs')
  home(): void {}
}
