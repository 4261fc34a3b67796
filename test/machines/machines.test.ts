import { machines } from 'paxos-stm/machines';
import { generateTests, startMachine } from 'paxos-stm/testing';
import { expect, test } from 'vitest';

test.each(Object.keys(machines))(
  'the %s keeps its rules on every path, and the paths cover all of it',
  (name) => {
    const { paths, coverage } = generateTests(name);
    expect(coverage.states.missing).toEqual([]);
    expect(coverage.transitions.missing).toEqual([]);
    expect(coverage.rules.missing).toEqual([]);
    for (const { input, steps } of paths) {
      const actor = startMachine(name, input);
      for (const { event, expected, state } of steps) {
        expect([actor.send(event), actor.state]).toEqual([expected, state]);
      }
    }
  },
);

test('the certifier stops at a slot that comes out of order', () => {
  const certifier = startMachine('certifier', {});
  expect(() => certifier.send({ type: 'decided', slot: 2, value: [] })).toThrow(
    'Slot 2 was delivered after slot 0.',
  );
});

test('an unknown machine is refused with the names of the known ones', () => {
  expect(() => generateTests('constructor')).toThrow(/no machine "constructor".*proposer, acceptor/);
});
