import { Controller, Post, Query } from '@nestjs/common';
import { Field, ResourceController, Serializer, UseSerializer } from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import { useApp } from '../../support/app.js';
import { Numbered } from '../../support/recipes.js';

@Entity()
class Note extends Numbered {
  @Column() text: string;
}

@Serializer(() => Note)
class NoteDto {
  @Field() text: string;
}

@Controller('notes')
class NotesController extends ResourceController(NoteDto) {
  @Post('purge') @UseSerializer(null) async purge() {
    await app.db.clear(Note);
  }

  @Post('own') @UseSerializer(null) own(@Query('dryRun') dryRun: string) {
    return { dryRun };
  }
}

const app = useApp({ entities: [Note], controllers: [NotesController] });

describe('an app with no dry runs', () => {
  it.each([
    'DELETE /notes/1?dryRun=true',
    'PATCH /notes/1?dry_run=1',
    'POST /notes?dryrun',
    'POST /notes/purge?dryRun=true',
  ])('refuses %s', async (line) => {
    await app.seed(Note, { text: 'kept' });
    expect(await app.refused(() => app.send(line, { text: 'new' }))).toEqual([
      expect.stringMatching(/^dry_?run unknown_field$/i),
    ]);
  });

  it('leaves the parameter to a handler that reads it', async () => {
    expect((await app.send('POST /notes/own?dryRun=true')).body).toEqual({ dryRun: 'true' });
  });
});
