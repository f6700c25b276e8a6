import { Controller, Get, Redirect, type INestApplication } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import {
  ApiExcludeController,
  DocumentBuilder,
  SwaggerModule,
  type OpenAPIObject,
} from '@nestjs/swagger';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { isOpen, PublicReads } from './auth/auth.guard.js';
import { addExamples } from './docs-examples.js';

/** Serves Swagger UI at `/docs` and its document at `/docs-json`. */
export function setUpDocs(app: INestApplication): void {
  const config = new DocumentBuilder()
    .setTitle('nestjs-relational-serializer demo')
    .setDescription('Get a token from `POST /auth/token`, then paste it into **Authorize**.')
    .addBearerAuth({ type: 'http', scheme: 'bearer', bearerFormat: 'opaque' })
    .addSecurityRequirements('bearer')
    .build();
  const document = createSerializerDocument(app, config);
  unlockPublicRoutes(app, document);
  addExamples(document);
  SwaggerModule.setup('docs', app, document, {
    // The default validator is a service on the internet.
    swaggerOptions: { validatorUrl: null },
  });
}

/** Takes the token requirement, and so Swagger UI's lock, off the routes that the guard leaves open. */
function unlockPublicRoutes(app: INestApplication, { paths }: OpenAPIObject): void {
  const controllers = app.get(DiscoveryService).getControllers();
  for (const item of Object.values(paths)) {
    for (const verb of ['get', 'post', 'put', 'patch', 'delete'] as const) {
      const operation = item[verb];
      const owner = controllers.find(({ name }) => operation?.operationId?.startsWith(`${name}_`));
      if (owner && isOpen(owner.metatype!, verb.toUpperCase())) operation!.security = [];
    }
  }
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
