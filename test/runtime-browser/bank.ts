// The workload of the browser tests, which runs in pages and in Node alike.
const ACCOUNTS = 50;
const OPENING_BALANCE = 100;
export const TOTAL = ACCOUNTS * OPENING_BALANCE;

export const openBank = (stm) =>
  stm.shared('bank', () => ({ balances: Array(ACCOUNTS).fill(OPENING_BALANCE), receipts: new Map() }));

/** `receipts` tells for each transfer how many times it took effect. */
export const audit = (stm, bank, options = { fresh: true }) =>
  stm.atomic(
    () => ({
      total: bank.balances.reduce((sum, balance) => sum + balance),
      receipts: Object.fromEntries(bank.receipts),
    }),
    options,
  );

export class Teller {
  #name = Math.random().toString(36).slice(2);
  #count = 0;
  #isWorking = false;
  #loops = [];

  constructor(stm, bank) {
    this.stm = stm;
    this.bank = bank;
  }

  /** Resolves with the transfer's receipt. */
  async transfer() {
    const receipt = `${this.#name}-${this.#count++}`;
    const [from, to] = [0, 1].map(() => Math.floor(Math.random() * ACCOUNTS));
    const { balances, receipts } = this.bank;
    await this.stm.atomic(() => {
      balances[from] -= 7;
      balances[to] += 7;
      receipts.set(receipt, (receipts.get(receipt) ?? 0) + 1);
    });
    return receipt;
  }

  /** The pause leaves a small machine the time to open and close tabs meanwhile. */
  work(acknowledge, { inFlight = 2, pauseMs = 50 } = {}) {
    this.#isWorking = true;
    this.#loops = Array.from({ length: inFlight }, async () => {
      while (this.#isWorking) {
        acknowledge(await this.transfer());
        if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs * Math.random()));
      }
    });
  }

  async rest() {
    this.#isWorking = false;
    await Promise.all(this.#loops);
  }
}
