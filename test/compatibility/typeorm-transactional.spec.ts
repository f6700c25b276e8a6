import { Field, outsideTransaction, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  Propagation,
  runInTransaction,
  StorageDriver,
} from 'typeorm-transactional';
import { useApp } from '../support/app.js';
import { IS_SQLITE } from '../support/database.js';
import { Numbered } from '../support/recipes.js';

initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });

@Entity('note')
class Note extends Numbered {
  @Column() text: string;
}

let afterSave: (context) => unknown;

@Serializer(() => Note, { afterSave: (_, context) => afterSave(context) })
class NoteDto {
  @Field() text;
}

const app = useApp({ entities: [Note] });
beforeAll(() => void addTransactionalDataSource(app.dataSource));

const create = () => app.serializer.create(NoteDto, { text: 'n' });
const insert = (text: string) => app.dataSource.getRepository(Note).insert({ text });
const fail = () => Promise.reject(new Error('failed on purpose'));
const texts = () => app.stored('note', 'text');

it('joins its transaction, and runs afterCommit only when that commits', async () => {
  let commits = 0;
  afterSave = ({ afterCommit }) => (afterCommit(() => commits++), insert('hook'));
  await expect(runInTransaction(() => create().then(fail))).rejects.toThrow('on purpose');
  expect([await texts(), commits]).toEqual([[], 0]);
  await runInTransaction(create);
  expect([await texts(), commits]).toEqual([['hook', 'n'], 1]);
});

it('makes a transaction in a hook a savepoint, whatever its propagation', async () => {
  const propagation = Propagation.REQUIRES_NEW;
  afterSave = () =>
    runInTransaction(() => insert('bad').then(fail), { propagation }).catch(() => insert('good'));
  await create();
  expect(await texts()).toEqual(['good', 'n']);
  afterSave = () => runInTransaction(() => insert('lost'), { propagation }).then(fail);
  await app.unchanging(() => expect(create()).rejects.toThrow('on purpose'));
});

it.each([create, () => runInTransaction(create)])(
  'keeps REQUIRES_NEW apart inside outsideTransaction',
  async (write) => {
    let audit;
    afterSave = async () => {
      audit = outsideTransaction(() =>
        runInTransaction(() => insert('audit'), { propagation: Propagation.REQUIRES_NEW }),
      );
      if (!IS_SQLITE) await audit;
      await fail();
    };
    await expect(write()).rejects.toThrow('on purpose');
    await audit;
    expect(await texts()).toEqual(['audit']);
  },
);
