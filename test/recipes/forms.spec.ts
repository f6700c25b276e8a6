import { Injectable } from '@nestjs/common';
import {
  Field,
  Nested,
  Serializer,
  SlugRelated,
  Upload,
  type SerializerFile,
} from 'nestjs-relational-serializer';
import { ADAPTERS, useApp } from '../support/app.js';
import { multipart } from '../support/http.js';
import { resource } from '../support/recipes.js';
import { Book, Chapter, SHOP } from '../support/shop.js';

@Injectable()
class Bucket {
  async put({ filename, buffer }: SerializerFile) {
    return `/files/${filename}?bytes=${buffer.length}`;
  }
  async remove(_url: string) {}
}

@Serializer(() => Chapter)
class ChapterDto {
  @Field() position!: number;

  @Upload({
    source: 'title',
    maxBytes: 5_000_000,
    types: ['application/pdf'],
    store: (file, { get }) => get(Bucket).put(file),
    discard: (url, { get }) => get(Bucket).remove(url),
  })
  scan!: string;
}

// #region form
@Serializer(() => Book)
class BookDto {
  @Field() title!: string;
  @Field() price!: string | null;
  @Field() draft!: boolean;
  @SlugRelated('name', { create: true }) tags!: string[];
  @Nested(() => ChapterDto, { owned: true, pick: ['position'], lookup: 'position' })
  chapters!: ChapterDto[];
}
// #endregion

@Serializer(() => Book)
class ScannedDto {
  @Field() title;
  @Nested(() => ChapterDto, { owned: true, lookup: 'position' }) chapters;
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    providers: [Bucket],
    controllers: [resource('books', BookDto, { bulk: true }), resource('scanned', ScannedDto)],
  });

  it('reads the form that the docs show', async () => {
    const form = new URLSearchParams(
      'title=235&price=&draft=on&tags=sea&chapters[0][position]=1&chapters[1].position=2',
    );
    expect((await app.show('form-http', 'POST /books', form)).body.title).toBe('235');
  });

  describe.each<[string, (query: string) => unknown]>([
    ['urlencoded', (query) => new URLSearchParams(query)],
    ['multipart', (query) => multipart([...new URLSearchParams(query)])],
  ])('a %s form', (_, formOf) => {
    it.each([
      [
        'title=T&chapters[0][position]=1&chapters[1].position=2',
        { title: 'T', chapters: [{ position: 1 }, { position: 2 }] },
      ],
      ['title=T&tags[]=a&tags[]=b', { title: 'T', tags: ['a', 'b'] }],
      ['title=T&tags=a&tags=b', { title: 'T', tags: ['a', 'b'] }],
      ['title=T&tags=a', { title: 'T', tags: ['a'] }],
      ['[0][title]=A&[1][title]=B', [{ title: 'A' }, { title: 'B' }]],
    ])('gives for %s what the same JSON gives', async (query, json) => {
      const { status, body } = await app.send('POST /books', formOf(query));
      expect([status, body]).toEqual([201, (await app.send('POST /books', json)).body]);
    });

    const before = {
      title: 'T',
      price: '5.00',
      draft: true,
      tags: ['a'],
      chapters: [{ position: 1 }],
    };
    it.each([
      ['draft=false', { draft: false }],
      ['price=null', { price: null }],
      ['price=', { price: null }],
      ['tags=[]&chapters=', { tags: [], chapters: [] }],
      ['tags[]=', { tags: [] }],
      ['tags[add]=b&tags[remove][]=a', { tags: ['b'] }],
      ['chapters=[{"position":7}]', { chapters: [{ position: 7 }] }],
      ['chapters[0]={"position":7}', { chapters: [{ position: 7 }] }],
      ['title=235', { title: '235' }],
      ['title=null', { title: 'null' }],
      ['title=', { title: '' }],
    ])('changes for %s only what it names', async (query, change) => {
      await app.send('POST /books', before);
      await app.send('PATCH /books/1', formOf(query));
      expect((await app.send('GET /books/1')).body).toEqual({ ...before, ...change });
    });
  });

  it('brings each file to the child row that it belongs to, and passes over an empty file input', async () => {
    const pdf = (name, text) => new File([text], name, { type: 'application/pdf' });
    const form = multipart([
      ['chapters[2][scan]', pdf('três.pdf', 'ccc')],
      ['title', 'T'],
      ['chapters[0][position]', '1'],
      ['chapters[0][scan]', pdf('one.pdf', 'a')],
      ['chapters[1][position]', '2'],
      ['chapters[2][position]', '3'],
    ]);
    await app.send('POST /scanned', form);
    const part = (name, rest) => `--b\r\nContent-Disposition: form-data; name="${name}"${rest}\r\n`;
    const untouched = `${part('chapters[add][0][position]', '\r\n\r\n4')}${part('chapters[add][0][scan]', '; filename=""\r\n\r\n')}--b--\r\n`;
    await app.send('PATCH /scanned/1', Buffer.from(untouched), {
      headers: { 'content-type': 'multipart/form-data; boundary=b' },
    });
    expect(await app.stored('chapter', 'position', 'title')).toEqual([
      [1, '/files/one.pdf?bytes=1'],
      [2, ''],
      [3, '/files/três.pdf?bytes=3'],
      [4, ''],
    ]);
  });
});
