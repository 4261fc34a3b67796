import { briefly, isHeartbeat } from '../../actors/observation/message-sample.ts';
import { ReplicaWatch } from '../../actors/observation/replica-watch.ts';
import { replicaOf, type Stm } from '../../actors/replica/api/stm.ts';
import type { SimulatedCluster } from '../../actors/simulation/cluster.ts';
import type { Flight } from '../../actors/simulation/network.ts';
import type { Message } from '../../machines/messages.ts';
import type { ReplicaId, Slot } from '../../machines/vocabulary.ts';
import { Board } from '../model/board.ts';
import type { PacketView, PendingCall, Scene } from '../model/scene.ts';

const QUOTA = 20;

interface Subject {
  stm: Stm;
  watch: ReplicaWatch;
  reportedSlot: Slot;
}

/** Films a simulated cluster without touching it, so that a run goes the same way watched or not. */
export class Camera {
  readonly #cluster: SimulatedCluster;
  readonly #board: Board;
  readonly #subjects = new Map<ReplicaId, Subject>();
  readonly #packets = new Map<Flight, PacketView>();
  #packetsSeen = 0;
  #reportedAtStep = -1;

  constructor(cluster: SimulatedCluster, bucketMs: number) {
    this.#cluster = cluster;
    this.#board = new Board(bucketMs);
    for (const id of cluster.ids) this.#board.update(id, { absence: { word: 'down' } });
  }

  /** Follows each step of the cluster. Returns whether anything but a heartbeat has left or arrived. */
  follow(): boolean {
    this.#board.passTime(this.#cluster.scheduler.nowMs);
    for (const id of this.#cluster.ids) this.#followReplica(id);
    return this.#followPackets();
  }

  /** Says that something was done to the cluster between two steps. */
  invalidate(): void {
    this.#reportedAtStep = -1;
  }

  forgetReplica(id: ReplicaId): void {
    this.#subjects.delete(id);
    this.#board.update(id, { report: undefined, absence: { word: 'wiped' } });
  }

  flightOf(key: number): Flight | undefined {
    return [...this.#packets].find(([, packet]) => packet.key === key)?.[0];
  }

  scene(pending: readonly PendingCall[]): Scene {
    const { scheduler, network, ids } = this.#cluster;
    this.#board.passTime(scheduler.nowMs);
    if (this.#reportedAtStep !== scheduler.steps)
      for (const [id, subject] of this.#subjects) this.#report(id, subject);
    this.#reportedAtStep = scheduler.steps;
    return {
      nowMs: scheduler.nowMs,
      picture: this.#board.picture,
      packets: [...this.#packets.values()],
      cuts: ids.flatMap((from) =>
        ids.filter((to) => network.isCut(from, to)).map((to) => [from, to] as const),
      ),
      pending,
    };
  }

  #followReplica(id: ReplicaId): void {
    const cluster = this.#cluster;
    const subject = this.#subjects.get(id);
    if (!cluster.isUp(id)) {
      if (!subject) return;
      this.#subjects.delete(id);
      this.#report(id, subject);
      this.#board.update(id, { absence: { word: 'crashed' } });
    } else if (subject?.stm !== cluster.stm(id)) {
      const stm = cluster.stm(id);
      const watch = new ReplicaWatch(stm, { now: () => cluster.scheduler.nowMs, quota: QUOTA });
      this.#subjects.set(id, { stm, watch, reportedSlot: -1 });
    } else if (subject.reportedSlot !== replicaOf(subject.stm).engine.replicated.applied) {
      this.#report(id, subject);
    }
  }

  #report(id: ReplicaId, subject: Subject): void {
    const report = subject.watch.report();
    subject.reportedSlot = report.status.applied;
    this.#board.add(id, report);
    if (this.#cluster.replica(id).process.isPaused) this.#board.update(id, { absence: { word: 'paused' } });
  }

  #followPackets(): boolean {
    const { flights } = this.#cluster.network;
    let hasNews = false;
    for (const [flight, packet] of this.#packets) {
      if (flights.has(flight)) continue;
      this.#packets.delete(flight);
      hasNews ||= !packet.isHeartbeat;
    }
    for (const flight of flights) {
      if (this.#packets.has(flight)) continue;
      const packet = this.#viewOf(flight);
      this.#packets.set(flight, packet);
      hasNews ||= !packet.isHeartbeat;
    }
    return hasNews;
  }

  #viewOf({ from, to, sentAtMs, arrivesAtMs, messages }: Flight): PacketView {
    const known = this.#subjects.get(to)?.stm.status() ?? { ballot: 0, applied: 0 };
    const news = messages.filter((message) => !isHeartbeat(message, known));
    const rankOf = (message: Message): number =>
      news.includes(message) ? Number(message.type === 'commit') : 2;
    const ordered = messages.toSorted((a, b) => rankOf(a) - rankOf(b));
    return {
      key: ++this.#packetsSeen,
      from,
      to,
      sentAtMs,
      arrivesAtMs,
      isHeartbeat: news.length === 0,
      messages: ordered.map((message) => ({ type: message.type, text: briefly(message) })),
    };
  }
}
