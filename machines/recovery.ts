import { and, not, or } from 'xstate';
import { recoveryRules } from './recovery-rules.ts';

/** Brings a replica from whatever its store holds to a full member, and keeps its checkpoints. */
export const recovery = recoveryRules.createMachine({
  id: 'recovery',
  context: ({ input: { id, life, patienceTicks, members, failureModel, bootstrap } }) => ({
    id,
    life,
    patienceTicks,
    own: { token: life, members, failureModel, bootstrap, seed: null, cluster: null, lostMemory: false },
    met: [],
    firstTokens: [],
    joining: null,
    waitedTicks: 0,
    isCheckpointDue: false,
    transfers: 0,
    transfer: null,
  }),
  type: 'parallel',
  states: {
    membership: {
      initial: 'loading',
      states: {
        loading: {
          exit: 'adoptStore',
          on: {
            loaded: [
              // These two store nothing, so only their peers can tell a restart from a first start.
              { guard: or(['isCrashStop', 'isRamHomogeneous']), target: 'online.founding' },
              { guard: 'storeHasNoCluster', target: 'online.founding' },
              { guard: 'isNonVoter', target: 'online.resuming' },
              // It has its own checkpoint and log, but its votes were never stored.
              { guard: 'isRamHeterogeneous', target: 'online.rejoining' },
              {
                guard: and(['isFullStableStorage', 'storeHasEveryVote']),
                target: 'online.learning',
                actions: 'trustStore',
              },
              { target: 'online.rejoining' },
            ],
          },
        },

        online: {
          entry: 'greetAll',
          on: {
            hello: { actions: 'introduceSelf' },
            linkUp: { actions: 'greetPeer' },
            introduction: [
              {
                guard: and(['answersThisLife', 'belongsToAnotherCluster']),
                target: 'refused',
                actions: 'refuseStranger',
              },
              {
                guard: and(['answersThisLife', 'isCrashStop', 'peerMetEarlierLife']),
                target: 'refused',
                actions: 'refuseReturn',
              },
              { guard: 'answersThisLife', actions: 'notePeer' },
            ],
            tick: { actions: 'greetAll' },
          },
          initial: 'founding',
          states: {
            founding: {
              always: { guard: or(['peerHasCluster', 'isFounder']), target: 'joining' },
              on: {
                hello: { guard: 'greeterHasNews', actions: ['introduceSelf', 'greetBack'] },
                tick: { actions: ['wait', 'greetAll'] },
              },
            },
            joining: {
              entry: 'storeCluster',
              on: {
                joined: [
                  { guard: 'isNonVoter', target: 'catchingUp', actions: 'enterCluster' },
                  {
                    guard: 'joinedAsFounder',
                    target: 'learning',
                    actions: ['enterCluster', 'greetAll', 'greetClients', 'trustFounding'],
                  },
                  { target: 'rejoining', actions: 'enterCluster' },
                ],
              },
            },
            rejoining: {
              entry: ['admitLostMemory', 'askToRejoin'],
              on: {
                welcome: { guard: 'answersThisLife', target: 'learning', actions: 'trustWelcome' },
                tick: { actions: ['greetAll', 'askToRejoin'] },
              },
              initial: 'asking',
              states: {
                asking: { always: { guard: 'tooManyLostTheirMemory', target: 'stranded' } },
                stranded: { always: { guard: not('tooManyLostTheirMemory'), target: 'asking' } },
              },
            },
            // It keeps asking, since the leader that welcomed it may die before filling the slots it named.
            learning: {
              entry: 'claimMemory',
              on: {
                voting: 'catchingUp',
                welcome: { guard: 'answersThisLife', actions: 'trustWelcome' },
                tick: { actions: ['greetAll', 'askToRejoin'] },
              },
            },
            // A non-voter that has state of its own serves reads from it when no voter can be reached.
            resuming: {
              always: { guard: not('hasMetNobody'), target: 'catchingUp' },
              on: {
                tick: [
                  { guard: 'hasWaitedLongEnough', target: 'running' },
                  { actions: ['wait', 'greetAll'] },
                ],
              },
            },
            catchingUp: {
              entry: 'catchUp',
              on: { caughtUp: 'running' },
            },
            running: {
              entry: ['restartWait', 'announceReady'],
              on: {
                tick: [
                  { guard: 'hasWaitedLongEnough', actions: ['restartWait', 'greetAll'] },
                  { actions: 'wait' },
                ],
              },
            },
          },
        },

        refused: {},
      },
    },

    checkpoint: {
      on: {
        checkpointWanted: { guard: 'keepsCheckpoints', actions: 'markCheckpointDue' },
        // The stored log has a gap where the peer's checkpoint skipped ahead.
        installed: {
          guard: and(['keepsCheckpoints', 'checkpointCameFromPeer']),
          actions: 'markCheckpointDue',
        },
      },
      initial: 'idle',
      states: {
        idle: { always: { guard: and(['checkpointIsDue', 'keepsCheckpoints']), target: 'writing' } },
        writing: { entry: 'writeCheckpoint', on: { checkpointEnded: 'idle' } },
      },
    },

    transfer: {
      initial: 'idle',
      states: {
        idle: {
          on: { checkpointNeeded: { target: 'receiving', actions: ['beginTransfer', 'pull'] } },
        },
        receiving: {
          exit: 'endTransfer',
          on: {
            chunk: { guard: 'isNextChunk', actions: 'takeChunk' },
            installed: 'idle',
            transferFailed: 'idle',
            tick: [{ guard: 'transferHasStalled', target: 'idle' }, { actions: 'pullAgainWhenDue' }],
          },
        },
      },
    },
  },
});
