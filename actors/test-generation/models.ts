import type { AnyStateMachine } from 'xstate';
import { type MachineName, machines } from '../../machines/catalogue.ts';
import { ConfigurationError } from '../errors.ts';
import type { Rulebook } from './rulebook.ts';
import { acceptorRules } from './rules/acceptor.ts';
import { broadcasterRules } from './rules/broadcaster.ts';
import { certifierRules } from './rules/certifier.ts';
import { learnerRules } from './rules/learner.ts';
import { proposerRules } from './rules/proposer.ts';
import { recoveryRules } from './rules/recovery.ts';
import { acceptorScenarios } from './scenarios/acceptor.ts';
import { broadcasterScenarios } from './scenarios/broadcaster.ts';
import { certifierScenarios } from './scenarios/certifier.ts';
import { learnerScenarios } from './scenarios/learner.ts';
import { proposerScenarios } from './scenarios/proposer.ts';
import { recoveryScenarios } from './scenarios/recovery.ts';
import type { Scenario } from './scenarios/scenario.ts';

/** A production machine, the rules it must keep, and the worlds in which it is tried. */
export interface Model {
  machine: AnyStateMachine;
  rulebook: Rulebook;
  scenarios: Scenario[];
}

const models: Record<MachineName, Model> = {
  proposer: { machine: machines.proposer, rulebook: proposerRules, scenarios: proposerScenarios },
  acceptor: { machine: machines.acceptor, rulebook: acceptorRules, scenarios: acceptorScenarios },
  learner: { machine: machines.learner, rulebook: learnerRules, scenarios: learnerScenarios },
  broadcaster: { machine: machines.broadcaster, rulebook: broadcasterRules, scenarios: broadcasterScenarios },
  certifier: { machine: machines.certifier, rulebook: certifierRules, scenarios: certifierScenarios },
  recovery: { machine: machines.recovery, rulebook: recoveryRules, scenarios: recoveryScenarios },
};

export function modelOf(name: MachineName): Model {
  if (Object.hasOwn(models, name)) return models[name];
  throw new ConfigurationError(
    `There is no machine ${JSON.stringify(name)}. The machines are: ${Object.keys(models).join(', ')}.`,
  );
}
