import { Module } from '@nestjs/common';
import { HaikusController, UserHaikusController } from './haikus.controller.js';

/** Haikus and their likes. */
@Module({ controllers: [HaikusController, UserHaikusController] })
export class HaikusModule {}
