import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../../actors/ports.ts';
import type { Stm } from '../../../actors/replica/api/stm.ts';
import type { FailureModel } from '../../../machines/vocabulary.ts';
import { createReplica } from '../../create-replica.ts';

const IDS = [0, 1, 2];
const DEMO_ACCOUNTS = ['alice', 'bob', 'carol', 'dave'];
const DEMO_BEAT_MS = 500;

export interface DevOptions {
  replicaPort: number;
  clientPort: number;
  failureModel: FailureModel;
  dataDir?: string;
}

/** Three voters in this process, each with its own ports and folder. */
export class DevCluster {
  readonly urls: string[];
  readonly #options: DevOptions;
  #replicas: Stm[] = [];
  #scratch: string | undefined;

  constructor(options: DevOptions) {
    this.#options = options;
    this.urls = IDS.map((id) => `http://127.0.0.1:${options.clientPort + id}`);
  }

  async create(logger: Logger): Promise<void> {
    const { replicaPort, clientPort, failureModel, dataDir } = this.#options;
    const folder = dataDir ?? (await mkdtemp(join(tmpdir(), 'paxos-stm-dev-')));
    if (dataDir === undefined) this.#scratch = folder;
    const peers = IDS.map((id) => `127.0.0.1:${replicaPort + id}:${clientPort + id}`);
    this.#replicas = IDS.map((id) =>
      createReplica({ id, peers, failureModel, logger, dataDir: join(folder, String(id)) }),
    );
  }

  async start(): Promise<void> {
    await Promise.all(this.#replicas.map((stm) => stm.start()));
  }

  /** Makes transfers until the replicas stop, which rejects. They start together, so some conflict. */
  async demonstrate(): Promise<never> {
    const pick = (): string => DEMO_ACCOUNTS[Math.floor(Math.random() * DEMO_ACCOUNTS.length)] ?? '';
    const transferOn = async (stm: Stm): Promise<void> => {
      const open = (name: string) => stm.shared(`demo/${name}`, () => ({ balance: 100 }));
      const [from, to] = await Promise.all([open(pick()), open(pick())]);
      await stm.atomic(() => {
        from.balance--;
        to.balance++;
      });
    };
    for (;;) {
      await Promise.all(this.#replicas.filter(() => Math.random() < 0.6).map(transferOn));
      await sleep(DEMO_BEAT_MS, undefined, { ref: false });
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#replicas.map((stm) => stm.stop()));
    if (this.#scratch) await rm(this.#scratch, { recursive: true, force: true });
  }
}
