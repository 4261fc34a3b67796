import type { Command } from 'commander';
import type { Logger } from '../../../actors/ports.ts';
import type { Stm } from '../../../actors/replica/api/stm.ts';
import { type ReplicaNumber, voterOptionsOf } from '../../config/replica-options.ts';
import { type ReplicaOptions, roleOf } from '../../options.ts';
import { prepareLaunch } from '../../paxos-stm.ts';
import { type AddressFlags, logLevelOf } from '../arguments.ts';
import { EXIT, exitCodeOf } from '../exit-codes.ts';
import { createLogger } from '../output/logger.ts';
import { tell, tellError } from '../output/terminal.ts';
import { STOP_SIGNALS } from '../signals.ts';
import { voterConfigOf } from '../voter-config.ts';

/** How long a program that listens for the signal itself keeps its replica, to finish its work. */
const GRACE_MS = 5000;
/** How long the program may go on once its replica has stopped. */
const LINGER_MS = 500;
const STOP_TIMEOUT_MS = 30_000;

/** The codes with which calls reject when their replica stops under them. */
const INTERRUPTIONS = ['NOT_RUNNING', 'OUTCOME_UNKNOWN'];
const ENDS_BY_ITSELF = ['failed', 'removed'];

/** Configures this process as a voter, runs `program` in it, and sees to how the process ends. */
export function hostReplica(id: ReplicaNumber, command: Command, program: () => Promise<unknown>): void {
  const logger = createLogger(logLevelOf(command, 'info'));
  const config = voterConfigOf(command.opts<AddressFlags>(), id !== undefined);
  for (const warning of config.warnings) logger.warn({}, warning);
  const options = { ...voterOptionsOf(config, id), logger };
  // The program would otherwise be the one to hear that they are wrong.
  roleOf(options);
  new Host(options, logger).run(program);
}

class Host {
  readonly #logger: Logger;
  #stm: Stm | undefined;
  #isEnding = false;
  #hasFailed = false;

  constructor(options: ReplicaOptions, logger: Logger) {
    this.#logger = logger;
    prepareLaunch({ options, onCreated: (stm) => this.#adopt(stm) });
  }

  run(program: () => Promise<unknown>): void {
    for (const signal of STOP_SIGNALS) process.on(signal, () => this.#onSignal(signal));
    process.on('uncaughtException', (error) => {
      // As in plain Node, a program with a handler of its own decides what happens next.
      if (process.listenerCount('uncaughtException') === 1) this.#onError(error);
    });
    process.once('beforeExit', () => {
      if (this.#isEnding || (this.#stm && this.#stm.status().phase !== 'created')) return;
      this.#logger.warn({}, 'The program ended without calling PaxosSTM.getInstance().start().');
    });
    program().catch((error) => this.#onError(error));
  }

  #adopt(stm: Stm): void {
    this.#stm = stm;
    stm.onStatus(({ phase }) => {
      // Every call on a replica that has ended rejects with the cause, even if the program has caught that
      // already. A removed voter stays a little, until the others can do without it, and till then reads succeed.
      if (ENDS_BY_ITSELF.includes(phase))
        setImmediate(() => stm.atomic(() => {}).catch((cause) => this.#fail(cause)));
    });
  }

  #onSignal(signal: string): void {
    // A terminal and a parent such as npm may each send the signal, so a second one means nothing more.
    if (this.#isEnding) return;
    this.#logger.info({ signal }, 'Stopping.');
    const programListens = process.listenerCount(signal) > 1;
    this.#end(programListens ? GRACE_MS : 0);
  }

  #onError(error: unknown): void {
    const isInterruption = INTERRUPTIONS.includes(Object(error).code);
    const isExplained = this.#isEnding || ENDS_BY_ITSELF.includes(this.#stm?.status().phase ?? '');
    if (!(isInterruption && isExplained)) this.#fail(error);
  }

  #fail(error: unknown): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    tellError(error);
    process.exitCode = exitCodeOf(error);
    this.#end(0);
  }

  /** `process.exit` waits for Node's worker threads, and so for a disk that one of them hangs on. */
  #exit(): void {
    if (this.#stm?.status().cause === 'diskHangs') process.kill(process.pid, 'SIGKILL');
    else process.exit();
  }

  /** None of these timers keeps the process alive, so it exits as soon as it has nothing left to do. */
  #end(delayMs: number): void {
    this.#isEnding = true;
    const giveUp = (): void => {
      tell(`error: The replica did not stop within ${STOP_TIMEOUT_MS / 1000} s.`);
      process.exit(EXIT.failed);
    };
    const stop = async (): Promise<void> => {
      setTimeout(giveUp, STOP_TIMEOUT_MS).unref();
      await this.#stm?.stop();
      if (this.#stm?.status().cause === 'diskHangs') process.exitCode ||= EXIT.unusable;
      setTimeout(() => this.#exit(), LINGER_MS).unref();
    };
    if (delayMs === 0) void stop();
    else setTimeout(stop, delayMs).unref();
  }
}
