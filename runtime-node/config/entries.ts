import type { Findings } from './findings.ts';
import { type Property, pitfallIn } from './properties.ts';
import { folded, nearestTo } from './spelling.ts';

/** Every key but `process.N`, with the environment variable that overrides it, after `PAXOS_STM_`. */
const VARIABLE_BY_KEY = {
  Address: 'ADDRESS',
  Join: 'JOIN',
  DataDir: 'DATA_DIR',
  FailureModel: 'FAILURE_MODEL',
  CrashModel: 'CRASH_MODEL',
  LogPath: 'LOG_PATH',
  WindowSize: 'WINDOW_SIZE',
  BatchSize: 'BATCH_SIZE',
  FDSendTimeout: 'FD_SEND_TIMEOUT',
  FDSuspectTimeout: 'FD_SUSPECT_TIMEOUT',
  CheckpointBytes: 'CHECKPOINT_BYTES',
  RetainedLogBytes: 'RETAINED_LOG_BYTES',
  MaxStateBytes: 'MAX_STATE_BYTES',
  Bootstrap: 'BOOTSTRAP',
  Format: 'FORMAT',
  ListenHost: 'LISTEN_HOST',
  MaxClients: 'MAX_CLIENTS',
  Origins: 'ORIGINS',
  Secret: 'SECRET',
  SecretFile: 'SECRET_FILE',
  PreviousSecret: 'PREVIOUS_SECRET',
  PreviousSecretFile: 'PREVIOUS_SECRET_FILE',
  ReadTokens: 'READ_TOKENS',
  WriteTokens: 'WRITE_TOKENS',
  TLSKeyFile: 'TLS_KEY_FILE',
  TLSCertFile: 'TLS_CERT_FILE',
  TLSCAFile: 'TLS_CA_FILE',
};
export type Key = keyof typeof VARIABLE_BY_KEY;

const KEYS = Object.keys(VARIABLE_BY_KEY);
/** Beside `process.N` lines, a word that is close to one of these is more likely some other program's key. */
const ADDRESS_KEYS = ['Address', 'Join', 'DataDir'];
const PROCESS_KEY = /^process[._-]?(\d+)$/i;

/** Settings from the command line, which count before the environment and the file. */
export type Overrides = { key: Key; flag: string; value: string }[];

export interface Entry {
  key: string;
  value: string;
  /** A line of the file, an environment variable or a flag. */
  place: number | string;
}

export interface Entries {
  processes: (Entry & { id: number })[];
  settings: Map<string, Entry>;
}

/** Sorts the lines of a file by what they set, and lays the environment over them. */
export function entriesOf(properties: Property[], env: NodeJS.ProcessEnv, findings: Findings): Entries {
  const entries: Entries = { processes: [], settings: new Map() };
  const hasProcesses = properties.some(({ key }) => PROCESS_KEY.test(key));
  const likelyKeys = hasProcesses ? KEYS.filter((key) => !ADDRESS_KEYS.includes(key)) : KEYS;
  const ignored = new Set<string>();
  for (const property of properties) {
    const { line, value } = property;
    const id = PROCESS_KEY.exec(property.key)?.[1];
    const key = id ? `process.${Number(id)}` : KEYS.find((known) => folded(known) === folded(property.key));
    if (key === undefined) {
      const slip = slipIn(property, likelyKeys);
      if (slip) findings.problem(line, slip);
      // A word on its own may be the end of a secret that an editor wrapped.
      else ignored.add(/\w/.test(value) ? property.key : `line ${line}`);
      continue;
    }
    const pitfall = value === '' ? 'has no value. Give it one, or remove the line' : pitfallIn(property);
    if (pitfall) findings.problem(line, `${key} ${pitfall}.`);
    const entry = { key, value: pitfall ? '' : value, place: line };
    if (id) entries.processes.push({ ...entry, id: Number(id) });
    else if (!pitfall) keepLast(entries.settings, entry, findings);
  }
  if (ignored.size > 0) findings.warn(undefined, `These have no effect here: ${[...ignored].join(', ')}.`);

  for (const [key, suffix] of Object.entries(VARIABLE_BY_KEY)) {
    const place = `PAXOS_STM_${suffix}`;
    const value = env[place]?.trim();
    if (value) entries.settings.set(key, { key, value, place });
  }
  return entries;
}

function keepLast(settings: Entries['settings'], entry: Entry, findings: Findings): void {
  const earlier = settings.get(entry.key);
  if (earlier && earlier.value !== entry.value) {
    findings.warn(entry.place, `${entry.key} replaces the value from line ${earlier.place}.`);
  }
  settings.set(entry.key, entry);
}

/** Ignoring a key that was meant for us could drop a voter, the disk or TLS, so a near miss is an error. */
function slipIn({ key, value }: Property, keys: string[]): string | undefined {
  const spellings = value.includes('=') ? [key, `${key} ${value.split('=')[0]}`] : [key];
  const isProcess = (name: string): boolean =>
    /^process\b/i.test(name) || (/\d\s*$/.test(name) && !!nearestTo(name.replace(/\d/g, ''), ['process']));
  const meant = spellings.some(isProcess)
    ? 'process.<number>'
    : spellings.map((name) => nearestTo(name, keys)).find(Boolean);
  const unknown = `The key ${JSON.stringify(key)} is unknown.`;
  if (meant) return `${unknown} Did you mean ${meant}?`;
  if (/^tls/i.test(key) && /\w/.test(value)) return `${unknown} Use TLSKeyFile, TLSCertFile and TLSCAFile.`;
  return undefined;
}
