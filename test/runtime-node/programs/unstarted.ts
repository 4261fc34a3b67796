// Calls a replica that is never started, and has nothing else to do.
import { createReplica } from 'paxos-stm/node';

void createReplica({ failureModel: 'CrashStop' }).atomic(() => {});
