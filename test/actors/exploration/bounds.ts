const idle = { campaigns: 0 };
const once = { campaigns: 1 };
const twice = { campaigns: 2 };
const asking = (asks, campaigns = 1) => ({ campaigns, asks });
const restarting = (memory, first = idle, second = idle) => ({ ...first, restart: { memory, ...second } });

export const QUICK = {
  duel: { slots: 1, voters: [once, idle, once], resends: true },
  twoSlots: { slots: 2, voters: [asking(1), idle, asking(1)] },
  threeBallots: { slots: 1, voters: [asking(1, 2), idle, asking(1)] },
  restart: { slots: 1, voters: [once, restarting('kept'), once] },
  leaderRestart: { slots: 1, voters: [restarting('kept', once, once), idle, idle] },
  wipe: { slots: 1, voters: [asking(1), restarting('lost'), once] },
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
];
