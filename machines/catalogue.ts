import { acceptor } from './acceptor.ts';
import { broadcaster } from './broadcaster.ts';
import { certifier } from './certifier/certifier.ts';
import { learner } from './learner.ts';
import { proposer } from './proposer/proposer.ts';
import { recovery } from './recovery/recovery.ts';

/** A replica gives each event to every machine that names its type, in this order. */
export const machines = { proposer, acceptor, learner, broadcaster, certifier, recovery };

export type MachineName = keyof typeof machines;
