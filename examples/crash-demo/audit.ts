import { ACCOUNTS, type Books, OPENING_BALANCE, transferOf } from './bank.ts';

export interface Check {
  holds: boolean;
  claim: string;
}

export const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
export const count = (value: number): string => Math.round(value).toLocaleString('en-US');

/** Compares what every replica holds with what the tellers were told. */
export function audit(replicas: Books[], acknowledged: number[]): Check[] {
  const total = ACCOUNTS * OPENING_BALANCE;
  const hashes = [...new Set(replicas.map(({ stateHash }) => stateHash))];
  return [
    {
      holds: replicas.every(({ balances }) => sum(balances) === total),
      claim: `the total is still ${count(total)}`,
    },
    {
      holds: replicas.every((books) => hasEachOnce(books, acknowledged)),
      claim: `each of the ${count(sum(acknowledged))} acknowledged transfers is present exactly once`,
    },
    {
      holds: replicas.every(balancesMatchReceipts),
      claim: 'every balance is what those transfers make it',
    },
    { holds: hashes.length === 1, claim: `the state hashes agree: ${hashes.join(', ')}` },
  ];
}

/** A teller that was killed may have one more receipt, for the transfer that it had in flight. */
function hasEachOnce({ receipts }: Books, acknowledged: number[]): boolean {
  const byTeller = new Map(receipts);
  return acknowledged.every((told, teller) => {
    const serials = byTeller.get(teller) ?? [];
    const unheard = serials.length - told;
    return (unheard === 0 || unheard === 1) && serials.every((serial, index) => serial === index);
  });
}

function balancesMatchReceipts({ balances, receipts }: Books): boolean {
  const changes = new Map<number, number>();
  const add = (account: number, amount: number) => changes.set(account, (changes.get(account) ?? 0) + amount);
  for (const [teller, serials] of receipts) {
    for (const serial of serials) {
      const { from, to, amount } = transferOf(teller, serial);
      add(from, -amount);
      add(to, amount);
    }
  }
  return balances.every((balance, account) => balance === OPENING_BALANCE + (changes.get(account) ?? 0));
}
