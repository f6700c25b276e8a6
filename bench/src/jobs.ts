import type { Sent } from './contender.js';
import { COUNTS, keyOf, range } from './keys.js';

/** One kind of request. `turn` is how many are timed at once, and `n` counts all that have been sent. */
export interface Job {
  readonly name: string;
  readonly turn: number;
  readonly sent: (n: number, path: string) => Sent;
}

/** The key of the nth sale. */
export const sale = (n: number): string => keyOf('sale', n);

/** An item as a body has it. */
export function itemBody(n: number): object {
  return { place: n, units: 2, price: '7.50', article: keyOf('article', n % COUNTS.article) };
}

/** A new sale as a body has it. It is older than all others, so no page changes. */
export function saleBody(n: number, items = 5): object {
  return {
    title: `New ${n}`,
    freight: '4.00',
    soldAt: '2020-01-01T00:00:00.000Z',
    due: '2027-01-01',
    buyer: keyOf('buyer', n % COUNTS.buyer),
    flags: ['flag-1', 'flag-2'],
    items: range(items).map(itemBody),
  };
}

/** The requests of the app, reads first. Each write changes something. */
export const JOBS = {
  one: { name: 'One row', turn: 400, sent: (n, path) => [`GET ${path}/${sale(n % 100)}`] },
  page: { name: 'A page of 20', turn: 100, sent: (_, path) => [`GET ${path}?limit=20`] },
  longPage: { name: 'A page of 200', turn: 20, sent: (_, path) => [`GET ${path}?limit=200`] },
  search: {
    name: 'A filtered, searched page',
    turn: 30,
    sent: (_, path) => [`GET ${path}?limit=20&status=open&search=sails`],
  },
  summary: { name: 'A summary', turn: 50, sent: (_, path) => [`GET ${path}/summary`] },
  export: {
    name: 'An export of 10,000 rows',
    turn: 3,
    sent: (_, path) => [`GET ${path}/export.csv?fields=id,title,freight,soldAt,status,buyer.name`],
  },
  patch: {
    name: 'PATCH of one column',
    turn: 200,
    sent: (n, path) => [`PATCH ${path}/${sale(n % 100)}`, { title: `Edit ${n}` }],
  },
  action: {
    name: 'A declared action',
    turn: 200,
    sent: (n, path) => [`POST ${path}/${sale(n % 100)}/hold`, { reason: `No. ${n}` }],
  },
  bulk: {
    name: 'A bulk PATCH of 100',
    turn: 15,
    sent: (n, path) => [
      `PATCH ${path}`,
      range(100).map((at) => ({ id: sale(at), title: `Bulk ${n}` })),
    ],
  },
  items: {
    name: 'PATCH of items',
    turn: 100,
    sent(n, path) {
      const kept = range(3).map((at) => ({
        ...itemBody(at),
        id: keyOf('item', (n % 100) * COUNTS.item + at),
        units: n + 1,
      }));
      return [`PATCH ${path}/${sale(n % 100)}`, { items: [...kept, itemBody(3)] }];
    },
  },
  create: { name: 'POST with items', turn: 100, sent: (n, path) => [`POST ${path}`, saleBody(n)] },
  destroy: { name: 'DELETE', turn: 400, sent: (n, path) => [`DELETE ${path}/${sale(100 + n)}`] },
} satisfies Record<string, Job>;
