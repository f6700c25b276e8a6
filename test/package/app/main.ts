// Sends the README's request to the README's app, and prints the response.
import { NestFactory } from '@nestjs/core';
import { AppModule } from './books.js';

async function main() {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  await app.listen(0, '127.0.0.1');
  const post = async (path: string, body: string) =>
    fetch(`${await app.getUrl()}${path}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
  await post('/authors', '{ "name": "Basho" }');
  console.log(await (await post('/books', process.argv[2])).text());
  await app.close();
}

void main();
