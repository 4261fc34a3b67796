import { describe, expect, test } from 'vitest';
import { SimulatedCluster } from '../../../actors/simulation/cluster.ts';
import { Random } from '../../../actors/simulation/random.ts';
import { ODDITIES } from '../../../actors/simulation/soak/programs/oddities.ts';
import { ProgramSource, SUBJECTS } from '../../../actors/simulation/soak/programs/program.ts';
import { ProgramClient } from '../../../actors/simulation/soak/programs/program-client.ts';
import { findMismatch } from '../../../actors/simulation/soak/programs/replay.ts';
import { Transcript } from '../../../actors/simulation/soak/programs/transcript.ts';

const SET = SUBJECTS.find(({ label }) => label === 'set');
const stepOf = (name, key = 0, nesting = undefined) => ({
  action: [...SET.reads, ...SET.writes].find((action) => action.name === name),
  key,
  value: 1,
  tag: 0,
  nesting,
});
const programOf = (steps, traits = {}) => ({
  steps,
  isWriter: steps.some(({ action }) => action.isWrite),
  retries: 0,
  ending: 'return',
  isFresh: false,
  timeoutMs: null,
  ...traits,
});

/** The set starts as {0, 1, 2}. Two commits take it to {1, 2} and then to {2}. */
function transcriptOfTwoCommits() {
  const transcript = new Transcript();
  const add = (program, seen, { isInOrder = false, ...traits } = {}) => {
    const call = transcript.begin('replica 0', program, transcript.order.length);
    const run = transcript.addRun(call, seen);
    if (isInOrder) transcript.extendOrder('replica 0', [...transcript.order, run.stamp]);
    Object.assign(call, { outcome: 'committed', answer: run, latest: transcript.order.length }, traits);
    return call;
  };
  const commit = (program, seen, traits = {}) => add(program, seen, { isInOrder: true, ...traits });
  commit(programOf([stepOf('delete', 0)]), ['true']);
  const last = commit(programOf([stepOf('delete', 1), stepOf('size')]), ['true', '1']);
  return { transcript, add, commit, last };
}

const clear = (traits) => programOf([stepOf('clear')], traits);
const size = programOf([stepOf('size')]);
const sighting = (position, seen) => ({ client: 'replica 1', selector: stepOf('size'), position, seen });
const audit = (position, seen) => ({ client: 'replica 1', labels: ['set'], position, seen: [seen] });

describe('the replay', () => {
  test.each([
    [
      'a stale read in a commit',
      /Commit 3 saw/,
      ({ commit }) => commit(programOf([stepOf('takeFirst')]), ['1']),
    ],
    ['a lost commit', /acknowledged, but/, ({ add }) => add(clear(), ['undefined'])],
    ['an early answer', /acknowledged, but/, ({ last }) => Object.assign(last, { latest: 1 })],
    ['a failed call that commits', /failed, yet/, ({ last }) => Object.assign(last, { outcome: 'failed' })],
    [
      'a rollback that commits',
      /ended in rollback/,
      ({ commit }) => commit(clear({ ending: 'rollback' }), ['undefined'], { outcome: 'unknown' }),
    ],
    ['a retry that commits', /ended in retry/, ({ commit }) => commit(clear({ retries: 1 }), ['undefined'])],
    [
      'a second commit of one call',
      /committed twice/,
      ({ transcript, last }) => transcript.order.push(transcript.addRun(last, ['false', '1']).stamp),
    ],
    [
      "another run's result",
      /run that did not commit/,
      ({ transcript, last }) => Object.assign(last, { answer: transcript.addRun(last, ['true', '1']) }),
    ],
    ['a commit in the past', /ordered before/, ({ last }) => Object.assign(last, { begunAfter: 2 })],
    ['a stamp from nowhere', /no program made/, ({ transcript }) => transcript.order.push(9)],
    [
      'a fork',
      /order of commits is \[1,0,2\]/,
      ({ transcript }) => transcript.extendOrder('replica 1', [1, 0, 2]),
    ],
    ['a read of no state', /none of the states/, ({ add }) => add(size, ['3'], { earliest: 0 })],
    ['a stale read', /none of the states/, ({ add }) => add(size, ['2'])],
    ['a read of the future', /none of the states/, ({ add }) => add(size, ['1'], { earliest: 0, latest: 1 })],
    ['a fresh read that lags', /had to see commit 2/, ({ add }) => add(size, ['2'], { latest: 1 })],
    [
      'a read of two states',
      /none of the states/,
      ({ add }) => add(programOf([stepOf('size'), stepOf('has', 1)]), ['2', 'false'], { earliest: 0 }),
    ],
    [
      'a nested write that outlives its throw',
      /Commit 3 saw/,
      ({ commit }) => commit(programOf([stepOf('clear', 0, 'undone'), stepOf('size')]), ['undefined', '0']),
    ],
    [
      'a watcher that lags',
      /watcher .* commit 2/,
      ({ transcript }) => transcript.sightings.push(sighting(2, '2')),
    ],
    ['a silent watcher', /never told/, ({ transcript }) => transcript.sightings.push(sighting(0, undefined))],
    ['a wrong state', /differs from/, ({ transcript }) => transcript.audits.push(audit(2, 'Set {1, 2}'))],
  ])('finds %s', (_, message, plant) => {
    const scene = transcriptOfTwoCommits();
    plant(scene);
    expect(findMismatch(scene.transcript)).toMatch(message);
  });

  test('accepts a lagging read, a rollback that saw its own writes, and either end of an unknown call', () => {
    const { transcript, add, commit } = transcriptOfTwoCommits();
    add(size, ['2'], { earliest: 0 });
    add(programOf([stepOf('clear'), stepOf('size')], { ending: 'rollback' }), ['undefined', '0'], {
      outcome: 'failed',
    });
    add(clear(), ['undefined'], { outcome: 'unknown', answer: undefined });
    commit(programOf([stepOf('add', 3)]), ['undefined'], { outcome: 'unknown', answer: undefined });
    transcript.sightings.push(sighting(0, '"absent"'), sighting(2, '1'));
    transcript.audits.push(audit(3, 'Set {2, 3}'));
    expect(findMismatch(transcript)).toBeUndefined();
  });

  test('gives an account of the program at fault, and of the commits before it', () => {
    const { transcript, commit } = transcriptOfTwoCommits();
    commit(programOf([stepOf('has', 1), stepOf('add', 3, 'plain')]), ['true', 'undefined']);
    expect(findMismatch(transcript)).toMatchInlineSnapshot(`
      "Commit 3 saw what its replay on plain objects does not.
        program 3 on replica 0 (writer, ends by return, runs: 1, committed)
          set: has(key 1) gave true
            but on plain objects false
          set: add(key 3, value 1), nested (plain) gave undefined
      The last commits before it that wrote there, oldest first:
        program 1 on replica 0 (writer, ends by return, runs: 1, committed)
          set: delete(key 0, value 1) gave true
        program 2 on replica 0 (writer, ends by return, runs: 1, committed)
          set: delete(key 1, value 1) gave true
          set: size(key 0) gave 1"
    `);
  });
});

describe('on one replica', () => {
  async function start(selectors = []) {
    const cluster = await new SimulatedCluster({ voters: 1 }).start();
    const transcript = new Transcript();
    return {
      cluster,
      transcript,
      client: new ProgramClient('replica 0', cluster.stm(0), transcript, selectors),
    };
  }

  test.each(SUBJECTS)('every use of the $label gives what it gives on plain objects', async (subject) => {
    const source = new ProgramSource(new Random(1), [subject]);
    const { cluster, transcript, client } = await start([source.nextSelector()]);
    const unused = new Set([...subject.reads, ...subject.writes, subject.drop]);
    while (unused.size > 0) {
      const programs = [0, 1, 2, 3].map(() => source.next(source.nextFocus(), client.keepsakeTags));
      await cluster.settle(Promise.all(programs.map((program) => client.call(program, undefined))));
      client.audit([subject.label]);
      for (const { program, answer } of transcript.calls.slice(-programs.length))
        if (answer) for (const { action } of program.steps) unused.delete(action);
    }
    client.closeSightings();
    expect(findMismatch(transcript)).toBeUndefined();
  });

  test.each(ODDITIES)('$name is refused, and its neighbours commit', async (oddity) => {
    const { cluster, transcript, client } = await start();
    const callAll = (...programs) => cluster.settle(Promise.all(programs.map((each) => client.call(each))));
    await callAll(programOf([stepOf('add', 4)]));
    await callAll(
      ...[undefined, oddity, undefined].map((oddity, key) => programOf([stepOf('delete', key)], { oddity })),
    );
    client.audit(['set']);
    expect(findMismatch(transcript)).toBeUndefined();
    expect(transcript.calls.slice(1).map(({ outcome }) => outcome)).toEqual([
      'committed',
      'failed',
      'committed',
    ]);
  });
});
