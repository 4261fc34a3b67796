import { TransactionObject } from '../../actors/memory/api/transaction-object.ts';
import type { SimulatedCluster } from '../../actors/simulation/cluster.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { ACCOUNTS } from '../model/actions.ts';
import type { PendingCall } from '../model/scene.ts';

const TRAFFIC_PAUSE_MS = [25, 115] as const;
/** Random traffic waits while this many calls are open, as it would pile up without a majority. */
const MAX_TRAFFIC_PENDING = 3;
const CROSSING_CHANCE = 0.1;

const Account = TransactionObject('Account')(
  class {
    balance = 100;
  },
);
type Account = InstanceType<typeof Account>;

/** The program that the simulated replicas run: transfers between four accounts. */
export class Bank {
  pending: readonly PendingCall[] = [];
  readonly #cluster: SimulatedCluster;
  #calls = 0;
  #stopTraffic: (() => void) | undefined;

  constructor(cluster: SimulatedCluster) {
    this.#cluster = cluster;
  }

  get hasTraffic(): boolean {
    return this.#stopTraffic !== undefined;
  }

  open(replica: ReplicaId): Promise<void> {
    return this.#cluster.stm(replica).atomic(({ registry }) => {
      for (const name of ACCOUNTS) registry.set(name, new Account());
    });
  }

  transfer(origin: ReplicaId, from: number, to: number, amount: number): void {
    const [payer = '', payee = ''] = [ACCOUNTS[from], ACCOUNTS[to]];
    const call = { key: ++this.#calls, origin, label: `${amount} from ${payer} to ${payee}` };
    // A call that a crash cut short has nobody left to tell.
    const end = (): void => {
      this.pending = this.pending.filter((other) => other !== call);
    };
    this.pending = [...this.pending, call];
    this.#cluster
      .stm(origin)
      .atomic(({ registry }) => {
        const accountOf = (name: string): Account => {
          const account = registry.get<Account>(name) ?? new Account();
          if (!registry.has(name)) registry.set(name, account);
          return account;
        };
        accountOf(payer).balance -= amount;
        accountOf(payee).balance += amount;
      })
      .then(end, end);
  }

  setTraffic(isOn: boolean): void {
    this.#stopTraffic?.();
    this.#stopTraffic = undefined;
    if (!isOn) return;
    const { scheduler, random } = this.#cluster;
    this.#stopTraffic = scheduler.after(random.between(...TRAFFIC_PAUSE_MS), () => {
      this.#transferAtRandom();
      this.setTraffic(true);
    });
  }

  #transferAtRandom(): void {
    const cluster = this.#cluster;
    const { random } = cluster;
    const running = cluster.ids.filter(
      (id) => cluster.isUp(id) && cluster.stm(id).status().phase === 'running',
    );
    if (running.length === 0 || this.pending.length >= MAX_TRAFFIC_PENDING) return;
    // Calls take turns between two pairs of accounts, so that conflicts are the exception.
    const from = 2 * (this.#calls % 2) + random.below(2);
    const to = from ^ (random.chance(CROSSING_CHANCE) ? 2 : 1);
    this.transfer(random.pick(running), from, to, 1 + random.below(9));
  }
}
