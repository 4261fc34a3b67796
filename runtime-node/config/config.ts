import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { ConfigurationError, messageOf } from '../../actors/errors.ts';
import { DEFAULT_TUNING, type Tuning } from '../../actors/replica/settings.ts';
import type { Format } from '../../machines/format-versions.ts';
import type { FailureModel } from '../../machines/vocabulary.ts';
import { DEFAULT_DATA_ROOT, optionEntries } from '../options.ts';
import { type Decoded, decodeText } from './encoding.ts';
import { entriesOf, type Key, type Overrides } from './entries.ts';
import { Findings } from './findings.ts';
import { addressesIn, type Process, processesOf } from './processes.ts';
import { parseProperties } from './properties.ts';
import { type FileSetting, Values } from './values.ts';

export const DEFAULT_CONFIG_FILE = 'paxos.properties';
const MAX_FILE_BYTES = 256 * 1024;

/** What a properties file and the environment say together, with the defaults filled in. */
export interface Config {
  processes: Process[];
  /** This and the next two describe a voter that is started without a replica number. */
  address: Process | undefined;
  join: Process[];
  dataDir: string | undefined;
  failureModel: FailureModel;
  /** Absolute. Each replica has the folder with its number in it. */
  logPath: string;
  isLogPathGiven: boolean;
  tuning: Tuning;
  maxStateBytes: number | undefined;
  bootstrap: boolean;
  format: Format | undefined;
  listenHost: string | undefined;
  maxClients: number | undefined;
  origins: string[] | undefined;
  secret: string | FileSetting | undefined;
  previousSecret: string | FileSetting | undefined;
  readTokens: string[];
  writeTokens: string[];
  tls: Record<'key' | 'cert' | 'ca', FileSetting | undefined>;
  warnings: string[];
}

/**
 * Throws a `ConfigurationError` with one line for each thing that is wrong. Without `namedFile` it reads the
 * default one, which may be missing if an address comes from elsewhere.
 */
export function loadConfig(
  namedFile: string | undefined,
  env: NodeJS.ProcessEnv = process.env,
  overrides: Overrides = [],
): Config {
  const file = namedFile ?? DEFAULT_CONFIG_FILE;
  const hasOtherSource = overrides.length > 0 || Boolean(env.PAXOS_STM_ADDRESS || env.PAXOS_STM_JOIN);
  const needsNoFile = namedFile === undefined && hasOtherSource && !existsSync(file);
  const findings = new Findings(file);
  const { text, latin1Lines } = needsNoFile ? { text: '', latin1Lines: [] } : readText(file);
  const { processes, settings } = entriesOf(parseProperties(text), env, findings);
  for (const { key, flag, value } of overrides) settings.set(key, { key, value, place: flag });
  if (processes.length === 0 && !settings.has('Address') && !settings.has('Join')) {
    const remedy = 'Add a line such as process.0 = localhost:2021:3001, or give this one an Address.';
    findings.problem(undefined, `No replica is listed. ${remedy}`);
  }
  for (const { key, place } of settings.values()) {
    if (typeof place === 'string' || !latin1Lines.includes(place)) continue;
    findings.warn(place, `${key} is read as Latin-1. If it is in another encoding, save the file as UTF-8.`);
  }
  const values = new Values(settings, findings, dirname(file));
  const logPath = values.file('LogPath')?.path;
  const config: Config = {
    processes: processesOf(processes, findings),
    address: addressesIn(values.entry('Address'), [values.text('Address') ?? ''], findings)[0],
    join: addressesIn(values.entry('Join'), values.list('Join') ?? [], findings),
    dataDir: values.file('DataDir')?.path,
    failureModel: failureModelOf(values, findings),
    logPath: logPath ?? resolve(dirname(file), DEFAULT_DATA_ROOT),
    isLogPathGiven: logPath !== undefined,
    tuning: tuningFrom(values, findings),
    maxStateBytes: values.number('MaxStateBytes', optionEntries.maxStateBytes),
    bootstrap: values.boolean('Bootstrap') ?? false,
    format: values.number('Format', optionEntries.format),
    listenHost: values.text('ListenHost'),
    maxClients: values.number('MaxClients', optionEntries.maxClients),
    origins: values.origins(optionEntries.origins),
    secret: secretOf('Secret', values, findings),
    previousSecret: secretOf('PreviousSecret', values, findings),
    readTokens: values.list('ReadTokens') ?? [],
    writeTokens: values.list('WriteTokens') ?? [],
    tls: { key: values.file('TLSKeyFile'), cert: values.file('TLSCertFile'), ca: values.file('TLSCAFile') },
    warnings: findings.warnings,
  };
  if (config.writeTokens.some((token) => config.readTokens.includes(token))) {
    findings.problem(
      values.entry('ReadTokens')?.place,
      'A token is in WriteTokens too. Keep it in one list.',
    );
  }
  findings.throwProblems();
  return config;
}

/** For a command that reads no file. */
export function secretsInEnvironment(): Pick<Config, 'secret' | 'previousSecret'> {
  const findings = new Findings('The environment');
  const values = new Values(entriesOf([], process.env, findings).settings, findings, '.');
  const secrets = {
    secret: secretOf('Secret', values, findings),
    previousSecret: secretOf('PreviousSecret', values, findings),
  };
  findings.throwProblems();
  return secrets;
}

function readText(file: string): Decoded {
  let text: Decoded | undefined;
  try {
    text = statSync(file).size > MAX_FILE_BYTES ? undefined : decodeText(readFileSync(file));
  } catch (cause) {
    const message =
      Object(cause).code === 'ENOENT'
        ? `There is no ${resolve(file)}. Create it with a line such as process.0 = localhost:2021:3001 for each replica, or name another file with --config.`
        : `Cannot read ${file}: ${messageOf(cause)}.`;
    throw new ConfigurationError(message, { cause });
  }
  if (text !== undefined) return text;
  throw new ConfigurationError(
    `${file} is not a properties file. Save it as plain UTF-8 text, under 256 KiB.`,
  );
}

/** Of two keys for one setting, those that count: the environment's, if it has any. */
function inForce(values: Values, keys: Key[]): Key[] {
  const given = keys.filter((key) => values.entry(key));
  const fromEnvironment = given.filter((key) => typeof values.entry(key)?.place === 'string');
  return fromEnvironment.length > 0 ? fromEnvironment : given;
}

function failureModelOf(values: Values, findings: Findings): FailureModel {
  const [model, other] = inForce(values, ['FailureModel', 'CrashModel']).map((key) =>
    values.failureModel(key),
  );
  if (model && other && model !== other) {
    const clash = `CrashModel means ${other}, but FailureModel is ${model}. Remove one of them.`;
    findings.problem(values.entry('CrashModel')?.place, clash);
  }
  return model ?? 'FullStableStorage';
}

function secretOf(name: 'Secret' | 'PreviousSecret', values: Values, findings: Findings): Config['secret'] {
  const [key, other] = inForce(values, [name, `${name}File`]);
  if (other) findings.problem(values.entry(other)?.place, `${name} is set too. Remove one of them.`);
  return key === undefined || key === name ? values.text(name) : values.file(key);
}

function tuningFrom(values: Values, findings: Findings): Tuning {
  const given = (key: Key, name: keyof Tuning) => values.number(key, optionEntries[name]);
  const orDefault = (key: Key, name: keyof Tuning) => given(key, name) ?? DEFAULT_TUNING[name];
  // Where only one of the two timeouts is set, the other makes room for it.
  const sendMs = given('FDSendTimeout', 'heartbeatMs');
  const suspectMs =
    given('FDSuspectTimeout', 'suspectMs') ?? Math.max(DEFAULT_TUNING.suspectMs, 2 * (sendMs ?? 0));
  const heartbeatMs = sendMs ?? Math.min(DEFAULT_TUNING.heartbeatMs, Math.floor(suspectMs / 2));
  if (suspectMs < 2 * heartbeatMs) {
    findings.problem(
      values.entry('FDSuspectTimeout')?.place,
      `FDSuspectTimeout must be at least twice FDSendTimeout. Raise it to ${2 * heartbeatMs} or more.`,
    );
  }
  return {
    ...DEFAULT_TUNING,
    windowSize: orDefault('WindowSize', 'windowSize'),
    batchBytes: orDefault('BatchSize', 'batchBytes'),
    heartbeatMs,
    suspectMs,
    checkpointBytes: orDefault('CheckpointBytes', 'checkpointBytes'),
    retainedLogBytes: orDefault('RetainedLogBytes', 'retainedLogBytes'),
  };
}
