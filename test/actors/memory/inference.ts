// Checked by inference.test.ts; never run.
import {
  ArrayWrapper,
  copyOf,
  ObjectWrapper,
  type SharedStore,
  type Stm,
  snapshotOf,
  Transaction,
  type TransactionContext,
  TransactionObject,
} from 'paxos-stm';
import { expectTypeOf } from 'vitest';

declare const stm: Stm;

@TransactionObject
class Account {
  balance = 100;
}

@TransactionObject('shop.Basket')
class Basket extends Account {
  constructor(readonly owner: string) {
    super();
  }
}

const bank = await stm.shared('bank', () => ({ alice: new Account(), basket: new Basket('alice') }));
expectTypeOf(bank).toEqualTypeOf<{ alice: Account; basket: Basket }>();
expectTypeOf(copyOf(bank)).toEqualTypeOf(bank);
expectTypeOf(stm.atomic(() => {})).toEqualTypeOf<Promise<void>>();
expectTypeOf(stm.atomic((tx) => (bank.alice.balance > 0 ? bank.alice : tx.retry()))).toEqualTypeOf<
  Promise<Account>
>();
expectTypeOf(stm.atomic((tx) => tx.registry.get<Account>('a'))).toEqualTypeOf<Promise<Account | undefined>>();
expectTypeOf(stm.addToRegistry('a', new Account())).toEqualTypeOf<Promise<Account>>();
stm.watch(
  () => bank.alice.balance,
  (balance) => expectTypeOf(balance).toBeNumber(),
);
// @ts-expect-error: a body cannot be async
stm.atomic(async () => 1);

const Plain = TransactionObject(
  class Plain {
    size = 1;
  },
);
expectTypeOf(new Plain().size).toBeNumber();

const url: ObjectWrapper<URL> = new ObjectWrapper(new URL('http://localhost'));
expectTypeOf(url.get()).toEqualTypeOf<URL>();
ObjectWrapper.register(URL, { encode: (value) => value.href, decode: (href: string) => new URL(href) });
const names: ArrayWrapper<string[]> = new ArrayWrapper(['a']);
expectTypeOf(names.get(0)).toBeString();
expectTypeOf(new ArrayWrapper(new Int32Array(1)).get(0)).toBeNumber();

class Balance extends Transaction<number> {
  protected atomic() {
    return bank.alice.balance;
  }
}
expectTypeOf(new Balance().execute(stm)).toEqualTypeOf<Promise<number>>();

expectTypeOf(snapshotOf(bank)).toEqualTypeOf(bank);
expectTypeOf(stm.store(() => bank.alice)).toEqualTypeOf<SharedStore<Account>>();
expectTypeOf(stm.migrate('count', () => 1)).toEqualTypeOf<Promise<number | undefined>>();
expectTypeOf(stm).toExtend<AsyncDisposable>();
// @ts-expect-error: there is no such option
stm.atomic(() => 1, { frsh: true });

declare const accounts: Map<string, Account>;
for (const ending of ['rollback', 'retry', 'commit'] as const) {
  expectTypeOf(stm.atomic((tx) => accounts.get('a') ?? tx[ending]())).toEqualTypeOf<Promise<Account>>();
}
stm.atomic((tx: TransactionContext) => {
  const [from, to] = [accounts.get('a'), accounts.get('b')];
  if (!from) tx.rollback();
  if (!to) tx.retry();
  expectTypeOf([from, to]).toEqualTypeOf<Account[]>();
});
class Narrowing extends Transaction<Account> {
  protected atomic(): Account {
    const account = accounts.get('a');
    if (!account) this.rollback();
    return account;
  }
}
expectTypeOf(new Narrowing().execute(stm)).toEqualTypeOf<Promise<Account>>();
