import type { MessageReport, Report } from '../../actors/observation/report.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { Board } from '../model/board.ts';
import { NO_CALLS, type PacketView, type Scene } from '../model/scene.ts';
import { Signal } from '../model/signal.ts';

const BUCKET_MS = 1000;
/** All but the ring is redrawn this often, however many replicas report. */
const PICTURE_MS = 333;
/** A real message takes a millisecond or so. Its picture takes this long, and follows it. */
const FLIGHT_MS = 1300;
/** The gap between two pictures on one link. */
const HEADWAY_MS = 600;

/** Turns the reports of live replicas into scenes, with their sampled messages set in motion. */
export class Monitor {
  readonly board = new Board(BUCKET_MS);
  readonly scene = new Signal<Scene>({
    nowMs: 0,
    picture: this.board.picture,
    packets: [],
    cuts: [],
    pending: NO_CALLS,
  });
  readonly isPaused = new Signal(false);
  /** Why nothing can be shown, if that is so. */
  readonly problem = new Signal<string | undefined>(undefined);
  #packets: PacketView[] = [];
  #packetsMade = 0;

  add(id: ReplicaId, report: Report): void {
    const nowMs = performance.now();
    this.board.passTime(nowMs);
    this.board.add(id, report);
    this.#packets = this.#packets.filter(({ arrivesAtMs }) => arrivesAtMs > nowMs);
    const ids = new Set(this.board.picture.replicas.map((replica) => replica.id));
    for (const message of report.messages)
      if (ids.has(message.from) && ids.has(message.to)) this.#launch(message, nowMs);
  }

  /** While paused, reports still count, but the scene stands still. */
  draw(): void {
    if (this.isPaused.value) return;
    const nowMs = performance.now();
    this.board.passTime(nowMs);
    const packets = this.#packets.filter(({ arrivesAtMs }) => arrivesAtMs > nowMs);
    const shown = this.scene.value;
    const isDue = Math.floor(nowMs / PICTURE_MS) !== Math.floor(shown.nowMs / PICTURE_MS);
    this.scene.set({ ...shown, nowMs, packets, picture: isDue ? this.board.picture : shown.picture });
  }

  /** A link shows each type of message once at a time, which bounds the packets and keeps them legible. */
  #launch({ from, to, type, text, count, isHeartbeat }: MessageReport, nowMs: number): void {
    const lane = this.#packets.filter(
      (packet) => packet.from === from && packet.to === to && packet.isHeartbeat === isHeartbeat,
    );
    if (lane.some(({ messages }) => isHeartbeat || messages[0]?.type === type)) return;
    const sentAtMs = Math.max(nowMs, ...lane.map((packet) => packet.sentAtMs + HEADWAY_MS));
    const key = ++this.#packetsMade;
    const arrivesAtMs = sentAtMs + FLIGHT_MS;
    this.#packets.push({
      key,
      from,
      to,
      sentAtMs,
      arrivesAtMs,
      isHeartbeat,
      messages: [{ type, text, count }],
    });
  }
}
