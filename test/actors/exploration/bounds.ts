const idle = { campaigns: 0 };
const once = { campaigns: 1 };
const twice = { campaigns: 2 };
const asking = (asks, campaigns = 1) => ({ campaigns, asks });
const restarting = (memory, first = idle, second = idle) => ({ ...first, restart: { memory, ...second } });
const before = (life) => ({ ...life, epoch: 0 });
const after = (life) => ({ ...life, epoch: 1 });
const proposing = (changesTo, life) => ({ ...life, changesTo });

export const QUICK = {
  duel: { slots: 1, voters: [once, idle, once], resends: true },
  twoSlots: { slots: 2, voters: [asking(1), idle, asking(1)] },
  threeBallots: { slots: 1, voters: [asking(1, 2), idle, asking(1)] },
  restart: { slots: 1, voters: [once, restarting('kept'), once] },
  leaderRestart: { slots: 1, voters: [restarting('kept', once, once), idle, idle] },
  wipe: { slots: 1, voters: [asking(1), restarting('lost'), once] },
  growAndShrink: { slots: 3, founders: 1, voters: [proposing([0, 1], twice), proposing([1], once)] },
  add: {
    slots: 2,
    founders: 3,
    voters: [proposing([0, 1, 2, 3], before(asking(1))), idle, idle, after(once)],
  },
  remove: { slots: 2, voters: [proposing([1, 2], before(asking(1))), after(asking(2)), idle] },
  replaceAll: { slots: 2, founders: 1, voters: [proposing([1, 2], once), once, once] },
  rivalChanges: {
    slots: 2,
    founders: 2,
    voters: [proposing([0, 1, 2], before(asking(1))), proposing([1], before(asking(0))), after(asking(1))],
  },
  restartDuringChange: {
    slots: 2,
    founders: 2,
    voters: [proposing([0, 1, 2], before(asking(1))), restarting('kept'), after(asking(1))],
  },
};

export const LARGE = [
  { slots: 1, voters: [once, idle, once], resends: true, deliversLateMessages: true },
  { slots: 2, voters: [once, idle, once] },
  { slots: 1, voters: [twice, idle, once] },
  { slots: 1, voters: [restarting('kept', once, asking(1)), idle, asking(1)] },
  { slots: 1, voters: [restarting('lost', once, asking(1)), idle, once] },
  { slots: 1, voters: [once, restarting('lost', idle, once), once] },
  { slots: 2, voters: [asking(1), restarting('lost'), asking(0)] },
  { slots: 2, voters: [asking(1), restarting('kept'), asking(1)] },
  {
    slots: 2,
    voters: [proposing([0, 1], before(asking(1))), after(asking(0)), proposing([1, 2], before(asking(1)))],
  },
  // Voter 2 can forget a whole epoch, and be welcomed by a leader that has not learned of the change.
  {
    slots: 2,
    voters: [
      proposing([2], before(asking(1, 2))),
      idle,
      restarting('lost', after(asking(2)), after(asking(2))),
    ],
  },
];
