import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Link, Traffic } from '../../../actors/link/link.ts';
import { CHUNK_BYTES, QUEUE_LIMIT_BYTES, WINDOW_BYTES } from '../../../actors/link/send-window.ts';
import { Wire } from '../../../actors/link/wire.ts';

const SILENCE_MS = 800;
const noise = new Uint8Array(3 * WINDOW_BYTES).map((_, index) => (index * 2654435761) >>> 24);

function manualClock() {
  const timers = new Set();
  let nowMs = 0;
  return {
    timers,
    now: () => nowMs,
    after(delayMs, callback) {
      const timer = { atMs: nowMs + delayMs, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    advance(ms, { timersRun = true } = {}) {
      nowMs += ms;
      for (const timer of [...timers])
        if (timersRun && timer.atMs <= nowMs && timers.delete(timer)) timer.callback();
    },
  };
}

function linkEnd(limitBytes = noise.length) {
  const end = { sent: [], received: [], reasons: [], clock: manualClock(), traffic: new Traffic() };
  end.wire = new Wire({ send: (frame) => end.sent.push(frame), destroy() {} });
  end.wire.onClose((reason) => end.reasons.push(reason));
  const receive = (packet) => end.received.push(packet);
  end.link = new Link(end.wire, { ...end, silenceMs: SILENCE_MS, limitBytes, receive });
  return end;
}

function carry(from, to, frames = from.sent.length) {
  for (const frame of from.sent.splice(0, frames)) to.wire.receive(frame);
}

function settle(a, b) {
  while (a.sent.length + b.sent.length > 0) {
    carry(a, b);
    carry(b, a);
  }
}

const bytesIn = (frames) => frames.reduce((sum, frame) => sum + frame.length, 0);

test('packets of any size arrive whole and in order, however the frames are paced', () => {
  const edges = [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 2 * CHUNK_BYTES];
  const size = fc.oneof(fc.constantFrom(...edges), fc.nat(300_000), fc.constant(WINDOW_BYTES + 1));
  const step = fc.record({ size, frames: fc.nat(40), acknowledgements: fc.nat(2) });
  const property = fc.property(fc.array(step, { maxLength: 4 }), (steps) => {
    const [a, b] = [linkEnd(), linkEnd()];
    const packets = steps.map(({ size, frames, acknowledgements }, index) => {
      const packet = noise.subarray(index, index + size);
      a.link.send(packet);
      carry(a, b, frames);
      carry(b, a, acknowledgements);
      return packet;
    });
    settle(a, b);
    expect(b.received.map((packet, index) => Buffer.compare(packet, packets[index]))).toEqual(
      packets.map(() => 0),
    );
    expect([...a.reasons, ...b.reasons]).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('an ordinary packet is one frame, and is not copied', () => {
  const end = linkEnd();
  const packet = noise.subarray(0, 500);
  end.link.send(packet);
  expect(end.sent).toHaveLength(1);
  expect(end.sent[0]).toBe(packet);
});

test.each([1, 100_000])('a peer that stops reading packets of %i bytes costs bounded memory', (size) => {
  const [a, b] = [linkEnd(), linkEnd()];
  while (a.traffic.droppedPackets === 0) a.link.send(noise.subarray(0, size));
  expect(a.sent.length).toBeLessThan(20_000);
  expect(bytesIn(a.sent)).toBeLessThanOrEqual(WINDOW_BYTES + CHUNK_BYTES);
  expect(a.link.queuedBytes).toBeLessThan(QUEUE_LIMIT_BYTES + 3 * size + 1000);
  settle(a, b);
  expect(b.received).toHaveLength(a.traffic.sentPackets);
});

test('a packet larger than the queue does not crowd out the ones behind it', () => {
  const [a, b] = [linkEnd(), linkEnd(2 * QUEUE_LIMIT_BYTES)];
  a.link.send(new Uint8Array(2 * QUEUE_LIMIT_BYTES));
  a.link.send(new Uint8Array(5));
  settle(a, b);
  expect(b.received.map(({ length }) => length)).toEqual([2 * QUEUE_LIMIT_BYTES, 5]);
});

test('an idle link stays up even if the timers of one end never fire, and falls once that end is silent', () => {
  const [voter, tab] = [linkEnd(), linkEnd()];
  for (let ms = 0; ms < 10 * SILENCE_MS; ms += 100) {
    voter.clock.advance(100);
    tab.clock.advance(100, { timersRun: false });
    settle(voter, tab);
  }
  expect(voter.reasons).toEqual([]);
  for (let ms = 0; ms <= SILENCE_MS; ms += 100) voter.clock.advance(100);
  expect(voter.reasons).toEqual(['nothing was heard for 800 ms']);
  expect(voter.clock.timers.size).toBe(0);
});

test('a long pause of this process is not blamed on the peer', () => {
  const end = linkEnd();
  end.clock.advance(100 * SILENCE_MS);
  expect(end.reasons).toEqual([]);
});

test('a flood of probes gets one answer', () => {
  const end = linkEnd();
  for (let n = 0; n < 1000; n++) end.wire.receive('P0');
  expect(end.sent).toEqual(['A0']);
});

test.each([
  [['L200001'], 'over the limit'],
  [['L70000', 'L70000'], 'malformed'],
  [['L5'], 'malformed'],
  [['A-1'], 'malformed'],
  [['A1'], 'more was acknowledged'],
  [[new Uint8Array(CHUNK_BYTES + 1)], 'too long'],
  [['L70000', new Uint8Array(60_000), new Uint8Array(10_001)], 'too long'],
  [[undefined], 'unexpected'],
])('broken framing %# cuts the wire', (frames, reason) => {
  const end = linkEnd(200_000);
  for (const frame of [...frames, new Uint8Array(1)]) end.wire.receive(frame);
  expect(end.reasons).toEqual([expect.stringContaining(reason)]);
  expect(end.received).toEqual([]);
});

test('no sequence of frames throws, or delivers a packet over the limit or bytes that were not sent', () => {
  const limitBytes = 150_000;
  const chunk = fc
    .oneof(fc.nat(CHUNK_BYTES + 9), fc.constant(CHUNK_BYTES))
    .map((size) => noise.subarray(0, size));
  const amount = fc.oneof(fc.constantFrom(0, 2 * CHUNK_BYTES, 3 * CHUNK_BYTES), fc.nat(200_000), fc.double());
  const signal = fc.tuple(fc.constantFrom('L', 'L', 'A', 'P', 'Z'), amount).map((parts) => parts.join(''));
  const frame = fc.oneof({ arbitrary: chunk, weight: 12 }, { arbitrary: signal, weight: 5 }, fc.anything());
  const outcomes = { cut: 0, reassembled: 0 };
  const property = fc.property(fc.array(frame), (frames) => {
    const end = linkEnd(limitBytes);
    for (const frame of frames) end.wire.receive(frame);
    const delivered = Buffer.concat(end.received);
    const sent = Buffer.concat(frames.filter((frame) => frame instanceof Uint8Array));
    expect(delivered.equals(sent.subarray(0, delivered.length))).toBe(true);
    expect(end.received.every(({ length }) => length <= limitBytes)).toBe(true);
    expect(end.clock.timers.size).toBe(end.wire.isOpen ? 1 : 0);
    if (!end.wire.isOpen) outcomes.cut++;
    if (end.received.some(({ length }) => length > CHUNK_BYTES)) outcomes.reassembled++;
  });
  fc.assert(property, { seed: 2, numRuns: 3000 });
  expect(Math.min(outcomes.cut, outcomes.reassembled)).toBeGreaterThan(0);
});
