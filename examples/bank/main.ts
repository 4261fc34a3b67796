// npm run example:bank
import { randomInt } from 'node:crypto';
import { withLocalCluster } from '../local-cluster.ts';
import { Branch, InsufficientFunds } from './bank.ts';

const NAMES = ['rent', 'food', 'travel', 'savings'];
const OPENING_BALANCE = 100;
const TRANSFERS_PER_BRANCH = 200;

const anyName = (): string => NAMES[randomInt(NAMES.length)] ?? '';

async function doBusiness(branch: Branch, number: number): Promise<void> {
  let refused = 0;
  for (let count = 0; count < TRANSFERS_PER_BRANCH; count++) {
    await branch.transfer(anyName(), anyName(), randomInt(1, 60)).catch((error) => {
      if (!(error instanceof InsufficientFunds)) throw error;
      refused++;
    });
  }
  console.log(`Branch ${number} made ${TRANSFERS_PER_BRANCH - refused} transfers, and refused ${refused}.`);
}

async function audit(branch: Branch, number: number): Promise<void> {
  const balances = await branch.balances();
  const total = balances.reduce((sum, [, balance]) => sum + balance, 0);
  console.log(`Branch ${number} sees ${balances.map((pair) => pair.join(' ')).join(', ')}: ${total} in all.`);
}

await withLocalCluster(async (replicas) => {
  const branches = await Promise.all(replicas.map(Branch.open));
  // Every branch tries to open every account, and one of them succeeds.
  const openings = branches.flatMap((branch) =>
    NAMES.map((name) => branch.openAccount(name, OPENING_BALANCE)),
  );
  const opened = (await Promise.all(openings)).filter(Boolean).length;
  console.log(`Opened ${opened} accounts with ${OPENING_BALANCE} each.`);

  await Promise.all(branches.map(doBusiness));
  console.log(`${replicas[0].status().aborts} attempts met a conflict, and ran again by themselves.`);
  for (const [number, branch] of branches.entries()) await audit(branch, number);
});
