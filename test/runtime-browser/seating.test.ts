import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nextMoves } from '../../runtime-browser/tabs/seating.ts';

const claim = (id, role = id === 0 ? 'leader' : 'follower') => ({ id, role, isListening: true });

test('from any seating, the moves fill all seats evenly, and the leader stays where it is', () => {
  const seatings = fc
    .integer({ min: 1, max: 9 })
    .chain((tabCount) =>
      fc.tuple(
        fc.constant(tabCount),
        fc.array(fc.option(fc.nat(tabCount - 1)), { minLength: 1, maxLength: 15 }),
      ),
    );
  const property = fc.property(seatings, ([tabCount, start]) => {
    const hosts = [...start];
    const tabs = () =>
      Array.from({ length: tabCount }, (_, tab) => ({
        tab,
        claims: hosts.flatMap((host, seat) => (host === tab ? claim(seat) : [])),
      }));
    for (let round = 0; round <= hosts.length; round++) {
      const moves = nextMoves(tabs(), hosts.length);
      expect(nextMoves(tabs().reverse(), hosts.length)).toEqual(moves);
      for (const { seat, to } of moves) hosts[seat] = to;
    }
    const counts = tabs().map(({ claims }) => claims.length);
    expect(nextMoves(tabs(), hosts.length)).toEqual([]);
    expect(hosts).not.toContain(null);
    expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
    expect(hosts[0]).toBe(start[0] ?? hosts[0]);
  });
  fc.assert(property, { seed: 6 });
});

test('no occupied seat moves while another does not vote', () => {
  const tabs = (role) => [
    { tab: 100, claims: [claim(0), claim(1), claim(2, role)] },
    { tab: 101, claims: [] },
  ];
  expect(nextMoves(tabs('passive'), 3)).toEqual([]);
  expect(nextMoves(tabs('follower'), 3)).toEqual([{ seat: 2, to: 101 }]);
});
