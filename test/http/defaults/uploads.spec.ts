import { Field, Serializer, Upload } from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import { useApp } from '../../support/app.js';
import { multipart } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Paper extends Numbered {
  @Column('simple-json', { nullable: true }) file: any;
  @Column('simple-json', { nullable: true }) meta: any;
}

let removed: string[] = [];
let count = 0;
const options = {
  maxBytes: 100,
  store: ({ filename }) => ({ key: `k${++count}`, name: filename }),
  remove: ({ key }) => void removed.push(key),
};

@Serializer(() => Paper)
class PaperDto {
  @Upload(options) file: object;
  @Field({ source: 'file.name' }) name: string;
  @Upload({ ...options, source: 'meta.scan' }) scan: object;
  @Field() meta: object;
}

const app = useApp({ entities: [Paper], controllers: [resource('papers', PaperDto)] });
const form = (...keys: string[]) => multipart(keys.map((key) => [key, new File(['x'], 'a.txt')]));

beforeEach(async () => {
  [removed, count] = [[], 0];
  await app.send('POST /papers', form('file', 'scan'));
});

it('keeps a file whose description is edited', async () => {
  const meta = { scan: { key: 'k2', name: 'c.txt' } };
  expect((await app.send('PATCH /papers/1', { name: 'b.txt', meta })).status).toBe(200);
  expect(await app.db.find(Paper)).toEqual([{ id: 1, file: { key: 'k1', name: 'b.txt' }, meta }]);
  expect(removed).toEqual([]);
});

it.each([
  ['replaced', form('file'), 'k1'],
  ['cleared', { file: null }, 'k1'],
  ['cleared with the object around it', { meta: {} }, 'k2'],
])('removes a file that is %s', async (_, body, key) => {
  expect((await app.send('PATCH /papers/1', body)).status).toBe(200);
  expect(removed).toEqual([key]);
});
