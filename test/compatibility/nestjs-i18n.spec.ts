import { HttpException } from '@nestjs/common';
import { IsNotEmpty, Min, MinLength } from 'class-validator';
import {
  AcceptLanguageResolver,
  I18nLoader,
  I18nModule,
  I18nValidationException,
  I18nValidationExceptionFilter,
  i18nValidationMessage,
} from 'nestjs-i18n';
import { Serializer, type RelationalSerializerOptions } from 'nestjs-relational-serializer';
import { ADAPTERS, useApp } from '../support/app.js';
import { resource } from '../support/recipes.js';
import { Book, SHOP } from '../support/shop.js';

const TRANSLATIONS = {
  en: { rules: { missing: 'Give a {property}', short: 'Too short', cheap: 'Too cheap' } },
  de: {
    rules: {
      missing: '{property} fehlt',
      short: 'Mindestens {constraints.0} Zeichen, nicht {value}',
      cheap: 'Mindestens {constraints.0}',
    },
  },
};

class Loader extends I18nLoader {
  languages = async () => Object.keys(TRANSLATIONS);
  load = async () => TRANSLATIONS;
}

// #region adoption-i18n
const options: RelationalSerializerOptions = {
  errorFactory: ({ status, message, issues }) =>
    status === 400
      ? new I18nValidationException(
          issues.map(({ path, code, message }) => ({
            property: path.join('.'),
            constraints: { [code]: message },
            children: [],
          })),
        )
      : new HttpException(message, status),
};
// #endregion

@Serializer(() => Book)
class BookInput {
  @IsNotEmpty({ message: i18nValidationMessage('rules.missing') }) title: string;
  @MinLength(13, { message: i18nValidationMessage('rules.short') }) isbn: string;
  @Min(20000, { message: i18nValidationMessage('rules.cheap') }) price: number;
}

describe.each(ADAPTERS)('nestjs-i18n on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    options,
    controllers: [resource('books', BookInput)],
    imports: [
      I18nModule.forRoot({
        fallbackLanguage: 'en',
        loader: Loader,
        loaderOptions: {},
        resolvers: [AcceptLanguageResolver],
      }),
    ],
    configure: (nest) =>
      nest.useGlobalFilters(new I18nValidationExceptionFilter({ detailedErrors: false })),
  });
  const post = async (body: object, language: string) => {
    const headers = { 'accept-language': language };
    const response = await app.unchanging(() => app.send('POST /books', body, { headers }));
    expect(response.status).toBe(400);
    return response.body.message.sort();
  };

  it("translates into the client's language, and repeats no write-only value", async () => {
    const body = { isbn: 'constraints', price: 12345 };
    expect(await post(body, 'en')).toEqual(['Give a title', 'Too cheap', 'Too short']);
    expect(await post(body, 'de')).toEqual([
      'Mindestens 13 Zeichen, nicht the value',
      'Mindestens 20000',
      'title fehlt',
    ]);
  });

  it("passes the library's own messages on", async () => {
    const body = { title: 5, isbn: '1234567890123', price: 20000 };
    expect(await post(body, 'de')).toEqual(['expected text']);
  });
});
