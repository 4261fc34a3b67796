import { useState } from 'preact/hooks';
import { ACCOUNTS, type Act, MAX_AMOUNT } from '../model/actions.ts';
import { nameOf, type ReplicaView } from '../model/scene.ts';
import { Choice } from './choice.tsx';

const ACCOUNT_OPTIONS = { options: [...ACCOUNTS.keys()], format: (index: number) => ACCOUNTS[index] ?? '' };

export function TransferForm({ replica: { id, absence }, act }: { replica: ReplicaView; act: Act }) {
  const [from, setFrom] = useState(0);
  const [to, setTo] = useState(1);
  const [amount, setAmount] = useState('10');
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        act(['transfer', id, from, to, Number(amount)]);
      }}
    >
      <input
        type="number"
        aria-label="Amount"
        required
        min={1}
        max={MAX_AMOUNT}
        value={amount}
        onInput={(event) => setAmount(event.currentTarget.value)}
      />
      <Choice<number> {...ACCOUNT_OPTIONS} label="From account" value={from} onChange={setFrom} />
      →
      <Choice<number> {...ACCOUNT_OPTIONS} label="To account" value={to} onChange={setTo} />
      <button type="submit" class="primary" disabled={!!absence}>
        Run on {nameOf(id)}
      </button>
    </form>
  );
}
