import { and, not, or } from 'xstate';
import { NEWEST_FORMAT } from '../format-versions.ts';
import { changeRules } from './change-rules.ts';
import { NO_UPGRADE } from './upgrade.ts';

/**
 * Brings a replica from whatever its store holds to a full member. Beside that it keeps its checkpoints,
 * raises the cluster's format, removes voters, and stops it when its state differs from a voter's.
 */
export const recovery = changeRules.createMachine({
  id: 'recovery',
  context: ({
    input: {
      id,
      life,
      patienceTicks,
      members,
      failureModel,
      bootstrap,
      accepts = NEWEST_FORMAT,
      address = null,
    },
  }) => ({
    id,
    since: 0,
    address,
    membership: null,
    directory: null,
    life,
    patienceTicks,
    own: {
      token: life,
      members,
      failureModel,
      bootstrap,
      accepts,
      seed: null,
      cluster: null,
      lostMemory: false,
    },
    met: [],
    firstTokens: [],
    joining: null,
    unchecked: null,
    upgrade: NO_UPGRADE,
    dissenters: [],
    waitedTicks: 0,
    enrollingTicks: 0,
    removal: null,
    isCheckpointDue: false,
    transfers: 0,
    transfer: null,
  }),
  type: 'parallel',
  states: {
    membership: {
      on: { votersChanged: { actions: 'adoptVoters' } },
      initial: 'loading',
      states: {
        loading: {
          exit: 'adoptStore',
          on: {
            identified: { actions: 'adoptIdentity' },
            loaded: [
              // These two store nothing, so only their peers can tell a restart from a first start.
              { guard: or(['isCrashStop', 'isRamHomogeneous']), target: 'online.founding' },
              { guard: 'storeHasNoCluster', target: 'online.founding' },
              { guard: 'isNonVoter', target: 'online.resuming' },
              // It has its own checkpoint and log, but its votes were never stored.
              { guard: 'isRamHeterogeneous', target: 'online.rejoining' },
              {
                guard: and(['isFullStableStorage', 'storeHasEveryVote']),
                target: 'online.checking',
                actions: 'keepUnchecked',
              },
              { target: 'online.rejoining' },
            ],
          },
        },

        online: {
          entry: 'greetAll',
          always: { guard: 'logAdmitsOwnToken', target: '.admitted' },
          on: {
            trustLapsed: '.rejoining',
            progress: { guard: and(['wasDropped', 'successorsHaveLeader']), target: 'removed' },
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
              always: [
                {
                  guard: 'cannotEnterCluster',
                  target: '#recovery.membership.refused',
                  actions: 'refuseEntry',
                },
                { guard: or(['peerHasCluster', 'isFounder']), target: 'joining' },
              ],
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
            // Its store looks whole, but may be an old copy. Only its peers can tell.
            checking: {
              always: [
                { guard: 'peerWitnessedLaterVote', target: 'rejoining', actions: 'distrustStore' },
                { guard: 'witnessesHaveSpoken', target: 'learning', actions: 'trustStore' },
              ],
              on: { tick: { guard: not('hasMetNobody'), actions: ['wait', 'greetAll'] } },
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
                  { guard: and(['hasWaitedLongEnough', not('isJoiner')]), target: 'running' },
                  { actions: ['wait', 'greetAll'] },
                ],
              },
            },
            catchingUp: {
              entry: 'catchUp',
              on: {
                caughtUp: [
                  { guard: 'logLacksOwnAddress', target: 'enrolling' },
                  { guard: not('wasDropped'), target: 'running' },
                ],
              },
            },
            // It asks only now that it has caught up, so a joiner that never does leaves the voters as they are.
            enrolling: {
              always: [
                { guard: not('logLacksOwnAddress'), target: 'catchingUp' },
                { guard: 'cannotEnrol', target: '#recovery.membership.refused', actions: 'refuseEnrolment' },
                {
                  guard: 'formatStaysTooOld',
                  target: '#recovery.membership.refused',
                  actions: 'refuseOldFormat',
                },
              ],
              on: { tick: { actions: ['askToEnrol', 'countEnrollingTick', 'greetAll'] } },
            },
            admitted: {
              entry: 'storeAdmission',
              on: { joined: { target: 'checking', actions: ['forgetPeers', 'greetAll'] } },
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
        removed: { entry: 'leave' },
      },
    },

    removal: {
      initial: 'idle',
      states: {
        idle: { on: { removalWanted: { target: 'confirming', actions: 'beginRemoval' } } },
        // A removal that leaves too few voters up could not be taken back, so it asks who is up first.
        confirming: {
          entry: ['restartConfirmation', 'askWhoIsUp'],
          always: [
            // Otherwise two voters that remove each other would both be removed.
            { guard: or(['removalIsDone', 'logDropsItself']), target: 'idle' },
            { guard: 'oldAndNewMajoritiesAreUp', target: 'proposing' },
            { guard: 'confirmationTimedOut', target: 'idle' },
          ],
          on: {
            introduction: { guard: 'senderIsFitToVote', actions: 'noteConfirmation' },
            tick: { actions: ['ageRemoval', 'askWhoIsUp'] },
            removalAbandoned: 'idle',
          },
        },
        proposing: {
          entry: 'askToRemove',
          on: {
            // This change or another. A command for an epoch that has ended does nothing.
            votersChanged: 'confirming',
            tick: { actions: 'askToRemove' },
            removalAbandoned: 'idle',
          },
        },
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

    format: {
      initial: 'behind',
      states: {
        behind: {
          always: { guard: 'formatIsNewest', target: 'newest' },
          on: {
            formatRaised: { actions: 'noteFormat' },
            hello: { actions: 'noteConsent' },
            introduction: { guard: 'isNonVoter', actions: 'noteHoldouts' },
            olderPeers: { actions: 'noteOlderPeers' },
            linkDown: { actions: 'forgetConsent' },
          },
          initial: 'waiting',
          states: {
            waiting: {
              always: { guard: 'everyoneAcceptsNewestFormat', target: 'raising' },
              on: { tick: { actions: 'ageConsent' } },
            },
            raising: {
              always: { guard: not('everyoneAcceptsNewestFormat'), target: 'waiting' },
              on: {
                leaderChanged: { actions: 'askToRaise' },
                tick: { actions: ['askToRaise', 'ageConsent'] },
              },
            },
          },
        },
        newest: {},
      },
    },

    agreement: {
      on: {
        differs: { guard: 'dissenterCounts', actions: 'noteDissenter' },
        diverged: { guard: and(['answersThisLife', 'dissenterCounts']), actions: 'noteDissenter' },
        // Its operator may have emptied its store. If not, its next packet differs again.
        hello: { guard: 'dissenterHasRestarted', actions: 'forgetDissenter' },
        tick: { guard: 'hasDissenters', actions: 'tellDissenters' },
      },
      initial: 'agreeing',
      states: {
        agreeing: { always: { guard: 'voterDissents', target: 'diverged', actions: 'reportDivergence' } },
        // The replica lets nothing but greetings reach its machines, so it decides and learns nothing.
        diverged: {
          always: { guard: not('voterDissents'), target: 'agreeing', actions: 'reportDivergence' },
        },
      },
    },
  },
});
