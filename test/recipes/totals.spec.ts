import { Controller } from '@nestjs/common';
import { ResourceController } from 'nestjs-relational-serializer';
import { InvoiceDto, INVOICING, seedInvoices } from '../http/lists/invoices.js';
import { useApp } from '../support/app.js';
import { expectDocumented } from '../support/docs.js';

// #region totals-controller
@Controller('invoices')
class InvoicesController extends ResourceController(InvoiceDto, {
  filters: ['status', 'customer'],
  summary: {
    revenue: { fn: 'sum', of: 'total' },
    byStatus: { fn: 'count', by: 'status' },
    dueByMonth: { fn: 'count', by: { path: 'due', per: 'month' } },
  },
  export: true,
}) {}
// #endregion

const app = useApp({ entities: INVOICING, controllers: [InvoicesController] });

it('totals the rows that a filter matches', async () => {
  await seedInvoices(app);
  const path = '/invoices/summary?customer=1';
  await expectDocumented('totals-request', `GET ${path}`, undefined, await app.send(`GET ${path}`));
});
