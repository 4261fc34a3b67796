// npm run example:counter
// Counts for ever, with a checkpoint after each step. Kill it in any way you like, and run it again.
import { setTimeout as sleep } from 'node:timers/promises';
import type { CommitListener, RecoveryListener } from 'paxos-stm';
import { PaxosSTM } from 'paxos-stm/node';

const stm = PaxosSTM.getInstance();
const storage = stm.getStorage();
const pauseMs = Number(process.argv[2] ?? 200);

/** Checkpoints take turns at two labels, so one that a crash cuts short leaves the one before intact. */
const labelOf = (checkpoint: number): string => `counter ${checkpoint % 2}`;

/** Its state is its own, not a shared object: each replica that runs it counts by itself. */
class Counter implements CommitListener<number>, RecoveryListener<number> {
  value = 0;

  onCommit(checkpoint: number): Promise<void> {
    return storage.log(labelOf(checkpoint), this.value);
  }

  async recoverFromCommit(checkpoint: number): Promise<void> {
    this.value = await storage.retrieve<number>(labelOf(checkpoint));
    console.log(`Recovered ${this.value} from checkpoint ${checkpoint}.`);
  }

  recoveryFinished(): void {
    console.log(`Counting from ${this.value}.`);
  }
}

const counter = new Counter();
stm.addCommitListener(counter);
stm.addRecoveryListener(counter);
await stm.start();

for (;;) {
  counter.value++;
  await stm.commit(counter.value);
  console.log(`Saved ${counter.value}.`);
  if (pauseMs > 0) await sleep(pauseMs);
}
