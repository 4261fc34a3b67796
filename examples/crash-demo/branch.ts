// One process of the demo: a replica, and tellers that make transfers on it until they are told to finish.
import { TransactionObject } from 'paxos-stm';
import { createReplica, type ReplicaOptions } from 'paxos-stm/node';
import { ACCOUNTS, type Books, OPENING_BALANCE, TELLERS_PER_PROCESS, transferOf } from './bank.ts';
import { openTally } from './tally.ts';

export interface Assignment {
  options: ReplicaOptions;
  firstTeller: number;
  tallyFile: string;
}

/** What the demo can ask of this process, and what it gets back. */
export interface Answers {
  leader: number | null;
  finish: 'finished';
  books: Books;
}

@TransactionObject
class Account {
  balance = OPENING_BALANCE;

  add(amount: number): void {
    this.balance += amount;
  }
}

process.on('disconnect', () => process.exit(1));
const { options, firstTeller, tallyFile }: Assignment = JSON.parse(process.argv[2] ?? '');

const stm = createReplica({ ...options, onError: console.error });
await stm.start();
const bank = await stm.shared('bank', () => ({
  accounts: Array.from({ length: ACCOUNTS }, () => new Account()),
  receipts: new Map<number, number[]>(),
}));

const setTally = openTally(tallyFile);
let isFinishing = false;

async function work(tellerIndex: number): Promise<void> {
  const teller = firstTeller + tellerIndex;
  await stm.atomic(() => void bank.receipts.set(teller, []));
  for (let serial = 0; !isFinishing; serial++) {
    const { from, to, amount } = transferOf(teller, serial);
    await stm.atomic(() => {
      bank.accounts[from]?.add(-amount);
      bank.accounts[to]?.add(amount);
      bank.receipts.get(teller)?.push(serial);
    });
    setTally(tellerIndex, serial + 1);
  }
}

const tellers = Promise.all(Array.from({ length: TELLERS_PER_PROCESS }, (_, index) => work(index)));

const answers: { [Question in keyof Answers]: () => Promise<Answers[Question]> } = {
  leader: async () => stm.status().leader,
  async finish() {
    isFinishing = true;
    await tellers;
    return 'finished';
  },
  async books() {
    const read = (): Omit<Books, 'stateHash'> => ({
      balances: bank.accounts.map(({ balance }) => balance),
      receipts: [...bank.receipts].map(([teller, serials]) => [teller, [...serials]]),
    });
    return { ...(await stm.atomic(read, { fresh: true })), stateHash: await stm.stateHash() };
  },
};
process.on('message', async (question: keyof Answers) =>
  process.send?.({ answer: await answers[question]() }),
);
