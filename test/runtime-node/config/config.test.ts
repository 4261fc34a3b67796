import { writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../../runtime-node/config/config.ts';
import { parseProperties } from '../../../runtime-node/config/properties.ts';
import { peerOf, voterOptionsOf } from '../../../runtime-node/config/replica-options.ts';
import { tempFolder } from '../../support/temp-folder.ts';

const ONE = 'process.0 = localhost:2021:3001\n';

function load(contents, env = {}, files = {}) {
  const folder = tempFolder();
  for (const [name, bytes] of Object.entries({ 'paxos.properties': contents, ...files })) {
    writeFileSync(join(folder, name), bytes);
  }
  return { folder, ...loadConfig(join(folder, 'paxos.properties'), env) };
}

function errorOf(work) {
  try {
    work();
  } catch (error) {
    expect(error.code).toBe('INVALID_CONFIGURATION');
    return error.message;
  }
  return expect.unreachable('The configuration was accepted.');
}

describe('a file as people save it', () => {
  const text = '# Zürich\nprocess.0 = localhost:2021:3001\nprocess.1 = [::1]:2022\nLogPath = données\n';
  const utf16 = (source) => Buffer.from(source, 'utf16le');

  test.each(
    Object.entries({
      'UTF-8': text,
      'UTF-8 with a byte-order mark': `\uFEFF${text}`,
      'UTF-16 LE': utf16(`\uFEFF${text}`),
      'UTF-16 BE': utf16(`\uFEFF${text}`).swap16(),
      'UTF-16 LE without a mark': utf16(text),
      'UTF-16 BE without a mark': utf16(text).swap16(),
      'a Latin-1 comment in UTF-8': Buffer.concat([Buffer.from('# Genève\n', 'latin1'), Buffer.from(text)]),
      CRLF: text.replaceAll('\n', '\r\n'),
      CR: text.replaceAll('\n', '\r'),
      'stray spaces': text.replaceAll('\n', ' \t\n\u00a0 ').replace(':2021', ' : 2021 '),
      'any letter case': text.replace('process', 'PROCESS').replace('local', 'LOCAL').replace('LogP', 'logp'),
      'other separators': text.replace(' = ', ':').replace(' = ', ' ').replace('#', '!'),
      'what Properties.store writes': text.replaceAll(':', '\\:').replace('é', '\\u00E9'),
      'a continued line': text.replace(':2021', ':\\\r\n    2021'),
      'another order': text.split('\n').reverse().join('\n'),
    }),
  )('%s', (_, contents) => {
    const { processes, logPath, folder, warnings } = load(contents);
    expect(processes.map(peerOf)).toEqual(['localhost:2021:3001', '[::1]:2022']);
    expect(logPath).toBe(join(folder, 'données'));
    expect(warnings).toEqual([]);
  });

  test('Latin-1, with a warning where the guess matters', () => {
    const { logPath, folder, warnings } = load(Buffer.from(text, 'latin1'));
    expect(logPath).toBe(join(folder, 'données'));
    expect(warnings).toEqual([expect.stringContaining('line 4: LogPath is read as Latin-1')]);
  });

  test('any key and value, escaped as Java would, read back the same', () => {
    const escaped = (source) =>
      source.replace(/[^!-~]|([\\=:#!])/g, (unit, special) =>
        special ? `\\${unit}` : `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
      );
    const anyText = fc.string({ unit: fc.constantFrom(...'ab \\=:#!\n\té😀u0'), minLength: 1 });
    const roundTrip = fc.property(anyText, anyText, (key, value) => {
      expect(parseProperties(`\n${escaped(key)}=${escaped(value)}`)).toMatchObject([{ line: 2, key, value }]);
    });
    fc.assert(roundTrip, { seed: 3, numRuns: 300 });
  });
});

test.each([
  ['LogPath = data\\ \nWindowSize = 3', 'data '],
  ['LogPath = data\\   \nWindowSize = 3', 'data '],
  ['LogPath = da\\\n  ta\\ \nWindowSize = 3', 'data '],
  ['LogPath = data\\\\ \nWindowSize = 3', 'data\\'],
])('an escaped space does not take the next line with it: %j', (lines, name) => {
  const { logPath, folder, tuning } = load(ONE + lines);
  expect([logPath, tuning.windowSize]).toEqual([join(folder, name), 3]);
});

describe('a voter with an address', () => {
  test('needs no process lines, and has the folder of an embedded replica unless it is given one', () => {
    const lines = 'Address = localhost:2021:3001\nJoin = localhost:2022, localhost:2023:3003\n';
    const config = load(`${lines}Secret = new\nPreviousSecretFile = old`, {}, { old: 'old\n' });
    expect(voterOptionsOf(config, undefined)).toMatchObject({
      address: 'localhost:2021:3001',
      join: ['localhost:2022', 'localhost:2023:3003'],
      dataDir: join(config.folder, 'paxos-stm-data', '0'),
      secret: 'new',
      previousSecret: 'old',
    });
    expect(voterOptionsOf(load(lines, { PAXOS_STM_DATA_DIR: 'x' }), undefined).dataDir).toBe(resolve('x'));
  });

  test('has its mistakes named', () => {
    const errorIn = (lines, id = undefined) => errorOf(() => voterOptionsOf(load(lines), id));
    expect(errorIn('Address = localhost:1\nJoin = localhost')).toContain(
      'line 2: Join: The address "localhost"',
    );
    expect(errorIn('Address = localhost:1\nJion = localhost:2')).toContain('Did you mean Join?');
    expect(errorIn('Address = localhost:1\nJoin = 192.168.1.5:1')).toMatch(/line 2: .*PAXOS_STM_SECRET/);
    expect(errorIn('Address = localhost:1', 0)).toContain('leave the number out');
    expect(errorIn('Join = localhost:1')).toContain('give --address');
  });

  test('leaves a file with process lines as it was read before', () => {
    const config = load(`${ONE}DataDir = other\nLogin = me`);
    expect(voterOptionsOf(config, 0).dataDir).toBe(join(config.folder, 'paxos-stm-data', '0'));
  });
});

describe("JPaxos's keys", () => {
  test.each([
    ['', 'FullStableStorage'],
    ['FailureModel = crash-stop', 'CrashStop'],
    ['FailureModel = RamHeterogeneous', 'RamHeterogeneous'],
    ['CrashModel = FullSS\nFailureModel = FullStableStorage', 'FullStableStorage'],
    ['CrashModel = CrashStop', 'CrashStop'],
    ['CrashModel = ViewSS', 'RamHomogeneous'],
    ['crashmodel = epochss', 'RamHomogeneous'],
  ])('%j means %s', (line, model) => {
    expect(load(ONE + line).failureModel).toBe(model);
  });

  test('those that apply become options, and one warning lists the rest', () => {
    const config = load(`${ONE}process.1 = localhost:2022:3002:4002
      LogPath = logs\nWindowSize = 5\nBatchSize = 65507\nFDSendTimeout = 200\nFDSuspectTimeout = 1000
      Network = TCP\nMaxBatchDelay = 10\nreplica.ForwardMaxBatchSize = 1450\nFDSendTimeout = 500
      MaxStateBytes = 5000000`);
    expect(voterOptionsOf(config, 1)).toMatchObject({
      id: 1,
      peers: ['localhost:2021:3001', 'localhost:2022:3002'],
      dataDir: join(config.folder, 'logs', '1'),
      windowSize: 5,
      batchBytes: 65507,
      heartbeatMs: 500,
      suspectMs: 1000,
      maxStateBytes: 5_000_000,
    });
    expect(config.warnings).toEqual([
      expect.stringContaining('line 11: FDSendTimeout replaces the value from line 6'),
      expect.stringContaining('no effect here: Network, MaxBatchDelay, replica.ForwardMaxBatchSize.'),
      expect.stringContaining('line 2: A third port'),
    ]);
  });

  test('a timeout that is not given makes room for the one that is', () => {
    expect(load(`${ONE}FDSendTimeout = 2000`).tuning).toMatchObject({ heartbeatMs: 2000, suspectMs: 4000 });
    expect(load(`${ONE}FDSuspectTimeout = 150`).tuning).toMatchObject({ heartbeatMs: 75, suspectMs: 150 });
  });
});

describe('a mistake is named with its line and its fix', () => {
  test.each([
    ['process.2 = localhost:2023', 'There is a process.2, but no process.1. Add it'],
    ['process.0 = localhost:2022', 'process.0 is already on line 1'],
    ['process.1 = 127.0.0.1:3001', 'process.1 uses 127.0.0.1:3001, and so does process.0 on line 1'],
    ['process.1 = ::1:2022:3002', 'process.1: The address "::1:2022:3002" must have the form'],
    ['process.1 = localhost:99999', 'process.1: The address "localhost:99999" has "99999"'],
    ['proces.1 = localhost:2022', 'The key "proces.1" is unknown. Did you mean process.<number>?'],
    ['process 1 = localhost:2022', 'The key "process" is unknown. Did you mean process.<number>?'],
    ['FailureModle = CrashStop', 'The key "FailureModle" is unknown. Did you mean FailureModel?'],
    ['Failure Model = CrashStop', 'The key "Failure" is unknown. Did you mean FailureModel?'],
    ['TLSKey = key.pem', 'The key "TLSKey" is unknown. Use TLSKeyFile'],
    ['FailureModel = CrashStpo', 'FailureModel cannot be "CrashStpo". Did you mean CrashStop?'],
    ['CrashModel = Pmem', 'CrashModel cannot be "Pmem". Use one of'],
    ['CrashModel = ViewSS\nFailureModel = CrashStop', 'CrashModel means RamHomogeneous, but FailureModel is'],
    ['WindowSize = 0', 'WindowSize must be a whole number from 1 to 128, but is "0"'],
    ['BatchSize = 65.507', 'BatchSize must be a whole number'],
    ['FDSuspectTimeout = 900\nFDSendTimeout = 500', 'FDSuspectTimeout must be at least twice FDSendTimeout'],
    ['MaxStateBytes = 64MB', 'MaxStateBytes must be a whole number from 1024'],
    ['Format = 3', 'Format must be a whole number from 1 to 2'],
    ['Fromat = 1', 'The key "Fromat" is unknown. Did you mean Format?'],
    ['Bootstrap = maybe', 'Bootstrap must be true or false'],
    ['Origins = example.com', 'Origins must be a web origin'],
    ['LogPath =', 'LogPath has no value'],
    ['LogPath = C:\\new\\data', 'LogPath has a single backslash'],
    ['LogPath = data # on the fast disk', 'LogPath is followed by a comment'],
    ['LogPath = "data"', 'LogPath is in quotes'],
    ['SecretFile = a\nSecret = b', 'Secret is set too'],
    ['ReadTokens = a, b\nWriteTokens = b', 'A token is in WriteTokens too'],
  ])('%j', (lines, message) => {
    expect(errorOf(() => load(ONE + lines))).toContain(`paxos.properties, line 2: ${message}`);
  });

  test('all mistakes are reported at once, in order', () => {
    const message = errorOf(() => load('WindowSize = x\n# a note\nprocess.1 = a:\\\n  1\nBootstrap = 2'));
    expect(message.match(/line \d/g)).toEqual(['line 1', 'line 3', 'line 5']);
  });

  test('a file that is missing, empty or not text', () => {
    const folder = tempFolder();
    expect(errorOf(() => loadConfig(join(folder, 'none')))).toMatch(/^There is no .*--config/);
    expect(errorOf(() => loadConfig(folder))).toContain('Cannot read');
    expect(errorOf(() => load(''))).toContain('No replica is listed');
    expect(errorOf(() => load(Buffer.from([80, 75, 3, 4, 0, 0])))).toContain('not a properties file');
  });
});

describe('access and the environment', () => {
  test('the environment overrides the file, and its mistakes are named by variable', () => {
    const env = { PAXOS_STM_FAILURE_MODEL: 'CrashStop', PAXOS_STM_LOG_PATH: 'x', PAXOS_STM_SECRET: 'new' };
    const config = load(`${ONE}CrashModel = FullSS\nLogPath = y\nSecretFile = old\nBootstrap = TRUE`, env);
    expect(config).toMatchObject({ failureModel: 'CrashStop', secret: 'new', bootstrap: true });
    expect(dirname(config.logPath)).toBe(resolve('.'));
    expect(errorOf(() => load(ONE, { PAXOS_STM_WINDOW_SIZE: 'wide' }))).toMatch(/^PAXOS_STM_WINDOW_SIZE: /);
  });

  test('addresses beyond loopback need a secret to start, which a file can hold', () => {
    const remote = 'process.0 = 192.168.1.100:2021:3001\n';
    expect(errorOf(() => voterOptionsOf(load(remote), 0))).toMatch(/line 1: .*PAXOS_STM_SECRET/);
    const config = load(`${remote}SecretFile = secret`, {}, { secret: '\uFEFFswordfish\r\n' });
    expect(voterOptionsOf(config, 0).secret).toBe('swordfish');
  });

  test('tokens and origins guard the client port', () => {
    const config = load(`${ONE}ReadTokens = r1, r2\nWriteTokens = w\nOrigins = https://a.example`);
    const { authorize, origins } = voterOptionsOf(config, 0);
    expect(['r1', 'r2', 'w', 'x', ''].map(authorize)).toEqual(['read', 'read', 'write', false, false]);
    expect(origins).toEqual(['https://a.example']);
    expect(voterOptionsOf(load(ONE), 0).authorize).toBeUndefined();
  });

  test.each([
    ['TLSCertFile = paxos.properties', 'needs TLSKeyFile and TLSCertFile'],
    ['TLSKeyFile = none\nTLSCertFile = none', 'TLSKeyFile cannot be read'],
    ['TLSKeyFile = paxos.properties\nTLSCertFile = none', 'not in PEM form'],
  ])('TLS is never left off by mistake: %j', (lines, message) => {
    expect(errorOf(() => voterOptionsOf(load(ONE + lines), 0))).toContain(message);
  });

  test.each([
    'Secret = "hunter2"',
    'Secert = hunter2',
    'Secret = hunter2\\x',
    'ReadTokens = hunter2\nWriteTokens = hunter2',
    'TLSKeyFile = -----BEGIN KEY-----hunter2\nTLSCertFile = cert.pem',
  ])('no error repeats a secret: %j', (lines) => {
    expect(errorOf(() => voterOptionsOf(load(ONE + lines), 0))).not.toContain('hunter2');
  });

  test('no warning repeats a secret', () => {
    const { warnings } = load(`${ONE}Secret = hunter2\nSecret = hunter2-and\nhunter2-wrapped==`);
    expect(warnings).toHaveLength(2);
    expect(warnings.join()).not.toContain('hunter2');
  });
});
