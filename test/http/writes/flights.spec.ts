import { setTimeout as sleep } from 'node:timers/promises';
import { Serializer } from 'nestjs-relational-serializer';
import { range, useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { Box, BoxDto, Slip } from '../../support/folders.js';
import { Label, MEMBER, Order, OrderDto, ORDERS } from '../../support/orders.js';
import { resource } from '../../support/recipes.js';

const as = MEMBER;
const items = (...quantities: number[]) => quantities.map((quantity) => ({ quantity }));

(IS_POSTGRES ? describe : describe.skip).each([false, true])(
  'a write on PostgreSQL, with pipeline: %s',
  (pipeline) => {
    const app = useApp({
      entities: [...ORDERS, Box, Slip],
      controllers: [resource('orders', OrderDto, { bulk: ['update'] }), resource('boxes', BoxDto)],
      orm: { poolSize: 1, extra: { pipeline } },
    });
    beforeEach(() =>
      app.seed(Label, { org: 1, slug: 'a' }, { org: 1, slug: 'b' }, { org: 2, slug: 'c' }),
    );
    const create = async (code = 'A') =>
      (await app.send('POST /orders', { code, labels: ['a'], items: items(1, 2) }, { as })).body;

    const flightsOf = (line: string, body?: unknown) => app.flights(line, body, { as });

    it('takes two round trips, and a third for what depends on the stored rows', async () => {
      const posted = await flightsOf('POST /orders', {
        code: 'A',
        labels: ['a'],
        items: items(1, 2),
      });
      const path = `/orders/${posted.body.id}`;
      const [kept] = posted.body.items;
      const answers = [
        posted,
        await flightsOf(`PATCH ${path}`, { amount: 5 }),
        await flightsOf(`PATCH ${path}`, { code: 'B', labels: ['b'] }),
        await flightsOf(`PATCH ${path}`, { items: [{ ...kept, quantity: 3 }, ...items(2)] }),
        await flightsOf(`PATCH ${path}`, { code: 'C', labels: ['a'], items: items(2, 3) }),
        await flightsOf('PATCH /orders', [{ id: posted.body.id, code: 'B', items: items(2, 3) }]),
      ];
      expect(answers.map(({ status, flights }) => [status, flights.length])).toEqual([
        [201, 2],
        [200, 2],
        [200, 3],
        [200, 2],
        [200, 3],
        [200, 3],
      ]);
      expect(answers[5].body[0]).toEqual((await app.send(`GET ${path}`, undefined, { as })).body);
      expect(await app.stored('item', 'org', 'quantity')).toEqual([
        [1, 2],
        [1, 3],
      ]);
      expect(await app.stored('orders', 'code', 'amount')).toEqual([['B', 5]]);
    });

    it('soft-deletes a row and those that it owns in three round trips, with one date', async () => {
      const { body } = await app.send('POST /boxes', { slips: [{}, {}] });
      const { status, flights } = await flightsOf(`DELETE /boxes/${body.id}`);
      expect([status, flights.length]).toEqual([204, 3]);
      const [deleted] = await app.stored('box', 'deleted');
      expect(deleted).not.toBeNull();
      expect(await app.stored('slip', 'deleted')).toEqual([deleted, deleted]);
    });

    it('sends the same statements for any number of rows', async () => {
      const post = async (count: number) =>
        (
          await flightsOf('POST /orders', {
            code: `${count}`,
            labels: ['a', 'b'],
            items: items(...Array(count).fill(1)),
          })
        ).flights;
      expect(await post(300)).toEqual(await post(2));
    });

    it('names the new row that is out of its scope, and stores nothing', async () => {
      const { status, body } = await app.unchanging(() =>
        app.send('POST /orders', { code: 'A', items: items(1, 9, 2) }, { as }),
      );
      expect([status, body.issues[0].path]).toEqual([403, ['items', 1]]);
    });

    it('goes on after a migration has changed its columns', async () => {
      const { id } = await create();
      const patch = async (amount: number) => {
        const { status, body } = await app.send(
          `PATCH /orders/${id}`,
          { amount, items: items(1, 2) },
          { as },
        );
        const read = await app.send(`GET /orders/${id}`, undefined, { as });
        return [status, Number(body.amount), Number(read.body.amount)];
      };
      for (const type of ['int', 'bigint', 'numeric(12)', 'smallint', 'int']) {
        await app.db.query(
          `ALTER TABLE orders ALTER amount TYPE ${type}; ALTER TABLE item ALTER quantity TYPE ${type}`,
        );
        for (const amount of range(3))
          expect([type, ...(await patch(amount))]).toEqual([type, 200, amount, amount]);
      }
    });

    it('shows each statement to a query subscriber', async () => {
      const heard: string[] = [];
      app.dataSource.subscribers.push({ beforeQuery: ({ query }) => void heard.push(query) });
      const { status, flights } = await flightsOf('POST /orders', {
        code: 'A',
        items: items(1),
      }).finally(() => app.dataSource.subscribers.pop());
      expect([status, heard]).toEqual([201, flights.flat()]);
    });

    // It comes last, since the app remembers the trigger.
    it('does not commit past a trigger that was added while the app runs', async () => {
      const {
        id,
        items: [kept],
      } = await create();
      const patch = (quantity: number) =>
        app.send(
          `PATCH /orders/${id}`,
          { amount: quantity, items: [{ ...kept, quantity }] },
          { as },
        );
      for (const quantity of [2, 3, 2]) expect((await patch(quantity)).status).toBe(200);
      await app.db
        .query(`CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
      CREATE TRIGGER skip BEFORE UPDATE ON item FOR EACH ROW WHEN (NEW.quantity = 3) EXECUTE FUNCTION skip()`);
      for (let attempt = 0; attempt < 2; attempt++)
        expect((await app.unchanging(() => patch(3))).status).toBe(409);
      expect([(await patch(1)).status, await app.stored('item', 'quantity')]).toEqual([200, [1]]);
    });
  },
);

(IS_POSTGRES ? describe : describe.skip)('owned rows that are read with the lock', () => {
  const app = useApp({ entities: ORDERS, controllers: [resource('orders', OrderDto)] });
  const create = async () =>
    (await app.send('POST /orders', { code: 'A', items: items(1) }, { as })).body.id;

  it('are not waited for by a user who cannot see their parent', async () => {
    const id = await create();
    await app.db.transaction(async (rival) => {
      await rival.query('SELECT FROM item FOR UPDATE');
      const stranger = { as: { org: 2 } };
      expect((await app.send(`PATCH /orders/${id}`, { items: [] }, stranger)).status).toBe(404);
    });
  });

  it('include one that the last holder of the lock has added', async () => {
    const id = await create();
    const { patched } = await app.db.transaction(async (rival) => {
      await rival.query('SELECT FROM orders FOR UPDATE');
      const patched = app.send(`PATCH /orders/${id}`, { items: items(3) }, { as });
      const waiting = 'SELECT FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))';
      while ((await rival.query(waiting)).length === 0) await sleep(5);
      await rival.query('INSERT INTO item (org, quantity, "orderId") VALUES (1, 2, $1)', [id]);
      return { patched };
    });
    expect((await patched).status).toBe(200);
    expect(await app.stored('item', 'quantity')).toEqual([3]);
  });
});

@Serializer(() => Order, {
  // It takes an order of 13 out of its tenant.
  afterSave: ({ id, amount }: any, { manager }) =>
    amount === 13 ? manager.update(Order, id, { org: 2 }) : undefined,
})
class HookedOrderDto extends OrderDto {}

(IS_POSTGRES ? describe : describe.skip)('a write with `afterSave`', () => {
  const app = useApp({ entities: ORDERS, controllers: [resource('orders', HookedOrderDto)] });

  it('takes three round trips, and has its scopes checked after the hook', async () => {
    const { id } = (await app.send('POST /orders', { code: 'A' }, { as })).body;
    const patch = (body: object) => app.flights(`PATCH /orders/${id}`, body, { as });
    const { status, flights } = await patch({ amount: 5 });
    expect([status, flights.length, await app.stored('orders', 'amount')]).toEqual([200, 3, [5]]);
    for (const body of [{ amount: 13 }, { items: items(9) }])
      expect((await app.unchanging(() => patch(body))).status).toBe(403);
  });
});
