import { Controller, Get } from '@nestjs/common';
import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import {
  Columns,
  Field,
  ResourceController,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { ADAPTERS, useApp } from '../support/app.js';
import { IS_SQLITE } from '../support/database.js';
import { Book, SHOP, Tag } from '../support/shop.js';
import { dtoOf } from '../support/dtos.js';
import { warningsDuring } from '../support/warnings.js';

const exporter = new InMemorySpanExporter();
trace.setGlobalTracerProvider(
  new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
);
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
const tracer = trace.getTracer('test');

@Serializer(() => Book, {
  beforeSave({ title }) {
    if (title === 'private boom') throw new RangeError(title);
  },
})
class BookDto extends Columns(() => Book, ['id', 'title']) {
  @SlugRelated('name', { create: true }) tags: string[];
}

@Controller('books')
class Books extends ResourceController(BookDto, { search: ['title'] }) {
  @Get('all/none') none() {
    return [];
  }
}

const spans = () => exporter.getFinishedSpans();
const operations = () => spans().filter(({ attributes }) => attributes['serializer.dto']);
const childrenOf = (parent) =>
  spans()
    .filter((span) => span.parentSpanContext?.spanId === parent.spanContext().spanId)
    .map(({ name }) => name);

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({ adapter, entities: SHOP, controllers: [Books] });
  beforeEach(() => exporter.reset());

  it('makes a span of each request, with its phases', async () => {
    await app.send('POST /books', { title: 'Dune', tags: ['sand'] });
    for (const line of ['GET /books', 'GET /books/all/none', 'DELETE /books/1'])
      await app.send(line);
    expect(operations().map(({ name, attributes }) => [name, attributes])).toEqual(
      ['create', 'list', 'list', 'destroy'].map((action) => [
        `BookDto ${action}`,
        { 'serializer.dto': 'BookDto', 'serializer.action': action },
      ]),
    );
    const [create, list] = operations().map((span) =>
      childrenOf(span).map((name) => name.split('.')[1]),
    );
    expect(create).toEqual(
      expect.arrayContaining([
        'begin',
        'match',
        'references',
        'check',
        'flush',
        'commit',
        'load',
        'render',
      ]),
    );
    expect(list).toEqual(['find', 'load', 'render']);
  });

  it("notes the kind of a failure, and none of the user's values", async () => {
    await app.send('POST /books', { title: 'private boom', tags: ['private'] });
    await app.send('POST /books', { private: 1 });
    await app.send('GET /books?search=private');
    expect(
      operations().map(({ status, attributes }) => [status.code, attributes['error.type']]),
    ).toEqual([
      [SpanStatusCode.ERROR, 'RangeError'],
      [SpanStatusCode.UNSET, 'invalid'],
      [SpanStatusCode.UNSET, undefined],
    ]);
    expect(operations()[0].attributes['serializer.failed_in']).toBe('the `beforeSave` of BookDto');
    expect(
      JSON.stringify(
        spans().map(({ name, attributes, events, status }) => [name, attributes, events, status]),
      ),
    ).not.toContain('private');
  });

  if (adapter !== 'express') return;

  it("puts a call of the service under its caller's span", async () => {
    const caller = await tracer.startActiveSpan('job', async (span) => {
      await app.serializer.render(BookDto, await app.serializer.create(BookDto, { title: 'Dune' }));
      return span;
    });
    expect(childrenOf(caller)).toEqual(['BookDto create', 'BookDto retrieve']);
  });

  // SQLite runs one write at a time, and so has no deadlocks.
  (IS_SQLITE ? it.skip : it)('logs a retry, and makes an event of it', async () => {
    const tags = await app.seed(Tag, { name: 'a' }, { name: 'b' });
    const { promise: bothLocked, resolve } = withResolvers();
    let locked = 0;
    const TagDto = dtoOf(
      Tag,
      { name: Field() },
      {
        async beforeSave({ id }, { manager }) {
          if (++locked === 2) resolve();
          await bothLocked;
          await manager.update(Tag, 3 - id, { name: `other than ${id}` });
        },
      },
    );
    const warnings = await warningsDuring(() =>
      Promise.all(tags.map((tag) => app.serializer.update(TagDto, tag, { name: `new ${tag.id}` }))),
    );
    expect(warnings).toEqual([expect.stringContaining('Retrying the update of Dto (attempt 2)')]);
    expect(operations().flatMap(({ events }) => events)).toMatchObject([
      { name: 'serializer.retry', attributes: { 'serializer.attempt': 2 } },
    ]);
  });
});

function withResolvers() {
  let resolve!: () => void;
  return { promise: new Promise<void>((done) => (resolve = done)), resolve };
}
