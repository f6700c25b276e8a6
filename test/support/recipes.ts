import { Controller, type Type } from '@nestjs/common';
import { ResourceController, type ResourceOptions } from 'nestjs-relational-serializer';
import { PrimaryGeneratedColumn } from 'typeorm';

declare module 'nestjs-relational-serializer' {
  interface SerializerUser {
    id: number;
    isStaff?: boolean;
  }
}

/** An entity with a generated `id`. */
export abstract class Numbered {
  @PrimaryGeneratedColumn() id: number;
}

/** A generated controller at a path. */
export function resource(path: string, dto: Type, options?: ResourceOptions) {
  @Controller(path)
  class Resource extends ResourceController(dto, options) {}
  return Resource;
}
