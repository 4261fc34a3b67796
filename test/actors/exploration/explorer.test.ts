import { describe, expect, test } from 'vitest';
import { assign, emit } from 'xstate';
import { explore } from '../../../actors/exploration/explore.ts';
import { ActionTable, keyOf } from '../../../actors/exploration/recorded-actions.ts';
import { movesOf } from '../../../actors/exploration/views.ts';
import { Voter } from '../../../actors/exploration/voter.ts';
import { machines } from '../../../machines/catalogue.ts';
import { send, tell } from '../../../machines/events.ts';
import { QUICK } from './bounds.ts';

const withFault = (name, implementations) => ({
  ...machines,
  [name]: machines[name].provide(implementations),
});
const stuck = (name, guard, value) => withFault(name, { guards: { [guard]: () => value } });

const answersAtOnce = emit(
  ({ context: { promised, life, votes }, event: { type, from, ballot, slot, campaign } }) =>
    ({
      trialVote: send(from, { type: 'grant', campaign, promised, life }),
      prepare: send(from, { type: 'promise', campaign, votes }),
      accept: send(from, { type: 'accepted', ballot, slot }),
      leaderVoted: tell({ type: 'chosen', ballot, slot }),
    })[type],
);

const inventsBatch = assign({
  window: ({ context }) => ({ ...context.window, queue: [{ batch: 'forged@0#0', size: 1 }] }),
});

const candidate = { campaigns: 1, asks: 1 };
const duel = { slots: 1, voters: [candidate, { campaigns: 0 }, candidate] };
const wipe = {
  slots: 1,
  voters: [candidate, { campaigns: 0, restart: { memory: 'lost', campaigns: 0 } }, candidate],
};

describe('finds a counterexample', () => {
  test.each([
    [
      'a vote under a lower ballot',
      duel,
      stuck('acceptor', 'ballotIsBelowPromised', false),
      /chose .* yet ballot/,
    ],
    [
      'a promise to a candidate that is behind',
      duel,
      stuck('acceptor', 'trialVoteStillHolds', true),
      /chose .* yet ballot/,
    ],
    [
      'an answer before the write',
      QUICK.restart,
      withFault('acceptor', { actions: { answerOnceStored: answersAtOnce } }),
      /no majority has stored/,
    ],
    [
      'a wiped voter welcomed without a new campaign',
      wipe,
      stuck('proposer', 'ballotCoversRejoiner', true),
      /chose .* yet ballot/,
    ],
    [
      'a batch that nobody submitted',
      duel,
      withFault('proposer', { actions: { queueBatch: inventsBatch } }),
      /nobody submitted/,
    ],
  ])('for %s', (_fault, bounds, faulty, verdict) => {
    expect(explore(bounds, faulty).counterexample?.split('\n').at(-1)).toMatch(verdict);
  });

  test('and prints it as a short run', () => {
    const alone = { slots: 1, voters: [candidate, { campaigns: 0 }, { campaigns: 0 }] };
    const { counterexample } = explore(alone, stuck('proposer', 'voteCompletesMajority', true));
    expect(counterexample).toMatchInlineSnapshot(`
      "Bounds: 1 slot; 0 campaigns once (asking 1)
      voter 0 times out
          to 1: probe campaign=v0.2 decided=0
      voter 1 hears from 0: probe campaign=v0.2 decided=0
          to 0: grant campaign=v0.2 promised=0 life=v1
      voter 0 hears from 1: grant campaign=v0.2 promised=0 life=v1
          to 1: prepare campaign=v0.2 ballot=100 decided=0 promised=0 life=v1
      voter 1 hears from 0: prepare campaign=v0.2 ballot=100 decided=0 promised=0 life=v1
          to 0: promise campaign=v0.2 votes=[]
      voter 0 hears from 1: promise campaign=v0.2 votes=[]
          to 1: commit ballot=100 through=0
          to 2: commit ballot=100 through=0
      voter 0 is given a batch
          to 1: accept slot=1 ballot=100 value=[v0@0#1]
          to 2: accept slot=1 ballot=100 value=[v0@0#1]
          has stored vote slot=1 ballot=100 value=[v0@0#1]
          to 1: commit ballot=100 through=1
          to 2: commit ballot=100 through=1
          delivers slot 1: [v0@0#1]
      Ballot 100 called [v0@0#1] chosen in slot 1, but no majority has stored a vote for that."
    `);
  });
});

/** Tries every move of every voter in every state, without any of the explorer's shortcuts. */
function searchNaively(bounds) {
  const table = new ActionTable();
  const voters = bounds.voters.map(
    (_, id) => new Voter(id, { ...bounds, deliversLateMessages: true }, machines, table),
  );
  const start = { states: voters.map((voter) => voter.start()), actions: new Set() };
  const found = new Map([['start', start]]);
  for (const { states, actions } of found.values()) {
    for (const voter of voters) {
      for (const move of movesOf(voter, actions)) {
        const result = voter.apply(states[voter.id], move);
        if (!result) continue;
        const next = {
          states: states.with(voter.id, result.state),
          actions: new Set([...actions, ...result.actions]),
        };
        found.set(`${next.states.map(({ id }) => id)} ${keyOf(next.actions)}`, next);
      }
    }
  }
  return voters.map(({ id }) => new Set([...found.values()].map(({ states }) => states[id])));
}

const outline = (voterStates) =>
  voterStates.map((states) => {
    const lines = [...states].map(({ proposer, acceptor, learner }) => {
      const { life, promised, votes } = acceptor.context;
      const { ballot, hasLeader } = proposer.context;
      // A late request can make a candidate step back. Without a leader it votes alike in both states.
      const role = proposer.snapshot.value.replace('probing', 'following');
      return JSON.stringify([
        role,
        acceptor.snapshot.value,
        learner.snapshot.value,
        hasLeader,
        ballot,
        life,
        promised,
        votes,
        learner.context.decided,
      ]);
    });
    return [...new Set(lines)].sort();
  });

describe('its shortcuts lose no state of any voter', () => {
  test('against a naive search', () => {
    const bounds = {
      slots: 1,
      voters: [
        { campaigns: 1, asks: 1 },
        { campaigns: 0, restart: { memory: 'kept', campaigns: 0 } },
        { campaigns: 0 },
      ],
    };
    expect(outline(explore(bounds).voterStates)).toEqual(outline(searchNaively(bounds)));
  });

  test('against a naive search, while the voters change', () => {
    const bounds = {
      slots: 2,
      founders: 1,
      voters: [
        { campaigns: 1, changesTo: [0, 1] },
        { campaigns: 1, epoch: 1 },
      ],
    };
    expect(outline(explore(bounds).voterStates)).toEqual(outline(searchNaively(bounds)));
  });

  test('against a search that delivers late messages', () => {
    const bounds = { slots: 1, voters: [{ campaigns: 1, asks: 1 }, { campaigns: 0 }, { campaigns: 1 }] };
    const [quick, thorough] = [false, true].map((deliversLateMessages) =>
      explore({ ...bounds, deliversLateMessages }),
    );
    expect(outline(quick.voterStates)).toEqual(outline(thorough.voterStates));
  });
});
