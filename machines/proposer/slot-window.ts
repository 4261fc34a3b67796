import { bytesIn, type SizedBatch } from '../broadcaster.ts';
import { isResendDue, isSmallAndOverdue } from '../events.ts';
import type { BatchId, ReplicaId, Slot, Value, Vote } from '../vocabulary.ts';
import { including } from './campaign.ts';

const MAX_QUEUED_BATCHES = 1024;
const MAX_QUEUED_BYTES = 64 * 1024 * 1024;

export interface OpenSlot {
  slot: Slot;
  value: Value;
  /** 0 if unknown, as for a value taken over from an earlier leader. */
  bytes: number;
  voters: ReplicaId[];
  ageTicks: number;
}

/** A leader's work in hand: the slots it has proposed and not yet seen chosen, and the batches that wait. */
export interface SlotWindow {
  open: OpenSlot[];
  nextSlot: Slot;
  queue: SizedBatch[];
  /** The last slot in which an earlier leader may have had a value chosen. */
  inheritedThrough: Slot;
  /** How long a majority took to answer last time. */
  usualTicks: number;
}

const opened = (slot: Slot, value: Value, bytes = 0): OpenSlot => ({
  slot,
  value,
  bytes,
  voters: [],
  ageTicks: 0,
});

/** Reopens every undecided slot that has a vote with that vote's value, and fills the holes between them. */
export function takeOver(decided: Slot, votes: Vote[], usualTicks = 0): SlotWindow {
  const inheritedThrough = Math.max(decided, ...votes.map(({ slot }) => slot));
  const open: OpenSlot[] = [];
  for (let slot = decided + 1; slot <= inheritedThrough; slot++) {
    open.push(opened(slot, votes.find((vote) => vote.slot === slot)?.value ?? []));
  }
  return { open, nextSlot: inheritedThrough + 1, queue: [], inheritedThrough, usualTicks };
}

export const chosenThrough = ({ open, nextSlot }: SlotWindow): Slot => (open[0]?.slot ?? nextSlot) - 1;

export const holds = ({ open, queue }: SlotWindow, batch: BatchId): boolean =>
  queue.some((queued) => queued.batch === batch) || open.some(({ value }) => value.includes(batch));

export const hasRoomInQueue = ({ queue }: SlotWindow): boolean =>
  queue.length < MAX_QUEUED_BATCHES && bytesIn(queue) < MAX_QUEUED_BYTES;

export const canOpenSlot = (window: SlotWindow, windowSize: number): boolean =>
  window.queue.length > 0 && window.nextSlot - chosenThrough(window) <= windowSize;

/** Moves waiting batches, up to about `limitBytes`, into the next slot. */
export function openSlot(window: SlotWindow, limitBytes: number): SlotWindow {
  const { open, nextSlot, queue } = window;
  const value: Value = [];
  let bytes = 0;
  for (const { batch, size } of queue) {
    if (bytes >= limitBytes) break;
    value.push(batch);
    bytes += size;
  }
  return {
    ...window,
    open: [...open, opened(nextSlot, value, bytes)],
    nextSlot: nextSlot + 1,
    queue: queue.slice(value.length),
  };
}

export const openAt = ({ open }: SlotWindow, slot: Slot): OpenSlot | undefined =>
  open.find((candidate) => candidate.slot === slot);

export const withVote = (window: SlotWindow, slot: Slot, voter: ReplicaId): SlotWindow => ({
  ...window,
  open: window.open.map((open) =>
    open.slot === slot ? { ...open, voters: including(open.voters, voter) } : open,
  ),
});

export const closed = (window: SlotWindow, slot: Slot): SlotWindow => ({
  ...window,
  open: window.open.filter((open) => open.slot !== slot),
  usualTicks: openAt(window, slot)?.ageTicks ?? window.usualTicks,
});

/** Whether the oldest open slot has waited longer than its size and the pace of the disks explain. */
export function isStuck({ open: [oldest], usualTicks }: SlotWindow, patienceTicks: number): boolean {
  if (!oldest) return false;
  const allowedTicks = patienceTicks * (1 + Math.floor(oldest.bytes / 2 ** 20));
  // A vote may have to wait for the write before it, and so take two syncs where the last took one.
  return oldest.ageTicks >= Math.max(allowedTicks, 3 * usualTicks);
}

/** An inherited value is of unknown size, and may be large. */
export const needsResend = ({ slot, ageTicks, bytes }: OpenSlot, { inheritedThrough }: SlotWindow): boolean =>
  isResendDue(ageTicks, bytes) || (slot > inheritedThrough && isSmallAndOverdue(ageTicks, bytes));

export const aged = (window: SlotWindow): SlotWindow => ({
  ...window,
  open: window.open.map((open) => ({ ...open, ageTicks: open.ageTicks + 1 })),
});
