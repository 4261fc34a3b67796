import { type BigIntStats, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { FilesLost, isSameFile, statOf } from './file-identity.ts';

export const isTable = (name: string): boolean => name.endsWith('.ldb');
export const isLog = (name: string): boolean => name.endsWith('.log');
const numberOf = (name: string): number => Number.parseInt(name, 10);

/** Notices when files of an open database are taken away. LevelDB would go on writing to them without a word. */
export class RecordFiles {
  readonly #path: string;
  readonly #liveTables: () => number[];
  /** The manifest and the file that names it, which LevelDB replaces only as it opens. */
  readonly #fixedNames: string[];
  #folder: BigIntStats | undefined;
  #log: { name: string; stats: BigIntStats | undefined };

  constructor(path: string, liveTables: () => number[]) {
    const names = readdirSync(path);
    const manifests = names.filter((name) => name.startsWith('MANIFEST-')).sort();
    this.#path = path;
    this.#liveTables = liveTables;
    this.#fixedNames = ['CURRENT', ...manifests.slice(-1)];
    this.#folder = statOf(path);
    this.#log = this.#newestLog(names);
  }

  /** The file that writes go to, as of the last check. */
  get logName(): string {
    return this.#log.name;
  }

  /** Cheap enough for every write: the folder is listed only if its time of change has moved. */
  check(): void {
    const folder = statOf(this.#path);
    const isUnchanged = isSameFile(folder, this.#folder) && folder?.mtimeNs === this.#folder?.mtimeNs;
    if (!isUnchanged || !this.#isLogInPlace()) this.checkAll();
  }

  /** Also finds what a coarse file time hides from `check`. */
  checkAll(): void {
    const folder = statOf(this.#path);
    if (!isSameFile(folder, this.#folder)) throw this.#lost('');
    // LevelDB deletes files in the background, so one that is missing counts only if it is still needed after.
    const missing = this.#missingFiles();
    const stillMissing = missing.length > 0 ? this.#missingFiles() : [];
    const lost = missing.find((name) => stillMissing.includes(name));
    if (lost !== undefined) throw this.#lost(`/${lost}`);
    this.#folder = folder;
  }

  #missingFiles(): string[] {
    const tables = this.#liveTables().map((number) => `${String(number).padStart(6, '0')}.ldb`);
    const names = readdirSync(this.#path);
    const present = new Set(names);
    const log = this.#newestLog(names);
    if (numberOf(log.name) > numberOf(this.#log.name)) this.#log = log;
    const missing = [...this.#fixedNames, ...tables].filter((name) => !present.has(name));
    return this.#isLogInPlace() ? missing : [this.#log.name, ...missing];
  }

  #newestLog(names: string[]): { name: string; stats: BigIntStats | undefined } {
    const logs = names.filter((name) => /^\d+\.log$/.test(name));
    const [name = '0.log'] = logs.sort((a, b) => numberOf(b) - numberOf(a));
    return { name, stats: statOf(join(this.#path, name)) };
  }

  /** A log only grows, so a shorter one has been overwritten. */
  #isLogInPlace(): boolean {
    const { name, stats: before } = this.#log;
    const now = statOf(join(this.#path, name));
    if (!now || !before || !isSameFile(now, before) || now.size < before.size) return false;
    this.#log.stats = now;
    return true;
  }

  #lost(below: string): FilesLost {
    return new FilesLost(`${basename(this.#path)}${below} was deleted, moved or replaced`);
  }
}
