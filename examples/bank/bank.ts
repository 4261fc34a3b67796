import { type Stm, TransactionObject } from 'paxos-stm';

export class InsufficientFunds extends Error {}

@TransactionObject
class Account {
  balance: number;

  constructor(balance: number) {
    this.balance = balance;
  }

  deposit(amount: number): void {
    this.balance += amount;
  }

  withdraw(amount: number): void {
    if (amount > this.balance)
      throw new InsufficientFunds(`${amount} is more than the ${this.balance} there`);
    this.balance -= amount;
  }
}

/**
 * One replica's way into the bank. All branches see the same accounts. The replica should have the option
 * `fresh`, or a branch that lags could refuse to pay out what another has just taken in.
 */
export class Branch {
  readonly #stm: Stm;
  readonly #accounts: Map<string, Account>;

  private constructor(stm: Stm, accounts: Map<string, Account>) {
    this.#stm = stm;
    this.#accounts = accounts;
  }

  static async open(stm: Stm): Promise<Branch> {
    return new Branch(stm, await stm.shared('accounts', () => new Map<string, Account>()));
  }

  /** Resolves with false if the name is taken. */
  openAccount(name: string, balance: number): Promise<boolean> {
    return this.#stm.atomic(() => {
      if (this.#accounts.has(name)) return false;
      this.#accounts.set(name, new Account(balance));
      return true;
    });
  }

  transfer(from: string, to: string, amount: number): Promise<void> {
    return this.#stm.atomic(() => {
      if (!Number.isSafeInteger(amount) || amount <= 0) throw new RangeError(`Cannot transfer ${amount}.`);
      this.#account(to).deposit(amount);
      // If this throws, the deposit is undone with the rest of the transaction.
      this.#account(from).withdraw(amount);
    });
  }

  /** All balances at one instant, which is after every transfer that has finished at any branch. */
  balances(): Promise<[name: string, balance: number][]> {
    return this.#stm.atomic(() => Array.from(this.#accounts, ([name, { balance }]) => [name, balance]));
  }

  #account(name: string): Account {
    const account = this.#accounts.get(name);
    if (!account) throw new RangeError(`There is no account ${JSON.stringify(name)}.`);
    return account;
  }
}
