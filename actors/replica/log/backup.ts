import CRC32 from 'crc-32';
import type { Slot } from '../../../machines/vocabulary.ts';
import { MalformedDataError, NotRunningError, StorageError } from '../../errors.ts';
import type { Clock, Store } from '../../ports.ts';
import { replicaOf, type Stm } from '../api/stm.ts';
import type { Engine } from '../engine/engine.ts';
import { blobIn } from '../frame.ts';
import { NO_NETWORK } from '../messaging/no-network.ts';
import { Replica } from '../replica.ts';
import { drawLife } from '../resolved-settings.ts';
import { Checkpoints, GENESIS } from '../storage/checkpoints.ts';
import type { Claim } from '../storage/identity.ts';
import { loadState, type StoredVote } from '../storage/loader.ts';
import { MemoryStore } from '../storage/memory-store.ts';
import { IDENTITY_KEY, type Identity, put } from '../storage/records.ts';
import type { SnapshotStream } from './snapshot.ts';

// Reads a backup from a replica or a store, and turns one into the seed of a new cluster.

/** A replica that is never started, and only holds state. */
const workbench = (store: Store, clock: Clock): Replica =>
  new Replica({ id: null, members: [] }, { transport: NO_NETWORK, store, clock });

/** The state of a cluster at one slot. Its chunks can be read once. */
export interface Backup {
  slot: Slot;
  chunks: Iterable<Uint8Array>;
}

function* chunksOf(stream: SnapshotStream): Generator<Uint8Array> {
  try {
    for (let chunk = stream.next(); chunk; chunk = stream.next()) {
      yield chunk.bytes;
      if (chunk.last) return;
    }
    throw new NotRunningError('The replica stopped, or skipped ahead, while the backup was read. Try again.');
  } finally {
    stream.close();
  }
}

function backupFrom(engine: Engine): Backup {
  const stream = engine.readSnapshot();
  return { slot: stream.slot, chunks: chunksOf(stream) };
}

/** What a running replica has applied. Commits go on while the chunks are read. */
export const backupOfReplica = (stm: Stm): Backup => backupFrom(replicaOf(stm).engine);

/**
 * The last acknowledged commits may survive only as votes, but a vote may also have lost. Either way it
 * can be certified, as long as its transactions ran on the decided log alone. Returns how many cannot.
 */
function replayVotes(engine: Engine, votes: StoredVote[]): number {
  const decided = engine.replicated.applied;
  const ranOnDecidedLog = ({ value, payloads }: StoredVote): boolean =>
    value.every((batch) =>
      engine.replicated.chainsIn(blobIn(payloads, batch)).every(({ start }) => start <= decided),
    );
  const inOrder = votes.toSorted((a, b) => a.slot - b.slot);
  for (const [index, vote] of inOrder.entries()) {
    if (vote.slot !== engine.replicated.applied + 1 || !ranOnDecidedLog(vote)) return votes.length - index;
    engine.installer.replay(vote.slot, vote.value, vote.payloads);
  }
  return 0;
}

/** All that an open store holds, even a damaged one, which `findings` then describes. Writes nothing. */
export async function backupOfStore(store: Store, clock: Clock): Promise<Backup & { findings: string[] }> {
  const { engine } = workbench(store, clock);
  const { votes, findings } = await loadState(store, engine.installer);
  const leftOut = replayVotes(engine, votes);
  if (leftOut > 0)
    findings.push(`${leftOut} later slots are left out, as it is not known what preceded them`);
  if (engine.replicated.applied === 0) {
    throw new StorageError(`The store holds no state that can be read. ${findings.join('; ')}`.trimEnd());
  }
  return { ...backupFrom(engine), findings };
}

/** A backup that has been read whole and found intact. */
export interface CheckedBackup {
  slot: Slot;
  stateHash: string;
  /** Makes an open, empty store the seed from which the cluster of `claim` is founded at its next start. */
  seed(store: Store, claim: Claim): Promise<void>;
}

/** Throws `MalformedDataError` unless `chunks` are one whole snapshot. */
export async function checkBackup(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  clock: Clock,
): Promise<CheckedBackup> {
  const { engine, memory } = workbench(new MemoryStore(), clock);
  const assembly = engine.installer.assembleSnapshot();
  for await (const chunk of chunks) {
    const snapshot = assembly.add(chunk);
    if (!snapshot) continue;
    // The restored cluster has founders of its own.
    engine.installer.install({ ...snapshot, membership: undefined });
    const { slot } = snapshot;
    const stateHash = memory.stateHash();
    const seed = { slot, digest: CRC32.str(`${slot} ${stateHash}`) >>> 0 };
    return {
      slot,
      stateHash,
      async seed(store, claim) {
        await new Checkpoints(store, GENESIS, 0).write(engine.readSnapshot(), 0, undefined);
        const identity: Identity = { ...claim, token: drawLife(clock), seed, cluster: null };
        await store.write([put(IDENTITY_KEY, identity)]);
      },
    };
  }
  throw new MalformedDataError('The backup ends before its last chunk.');
}
