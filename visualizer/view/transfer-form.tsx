import { useState } from 'preact/hooks';
import { ACCOUNTS, type Act, MAX_AMOUNT } from '../model/actions.ts';
import { nameOf, type ReplicaView } from '../model/scene.ts';

function AccountChoice({
  label,
  value,
  onChange,
}: {
  label: string;
  value: number;
  onChange(value: number): void;
}) {
  return (
    <select
      aria-label={label}
      value={value}
      onChange={(event) => onChange(event.currentTarget.selectedIndex)}
    >
      {ACCOUNTS.map((name, index) => (
        <option key={name} value={index}>
          {name}
        </option>
      ))}
    </select>
  );
}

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
      <AccountChoice label="From account" value={from} onChange={setFrom} />
      →
      <AccountChoice label="To account" value={to} onChange={setTo} />
      <button type="submit" class="primary" disabled={!!absence}>
        Run on {nameOf(id)}
      </button>
    </form>
  );
}
