import type { Stm } from '../../../replica/api/stm.ts';
import type { Random } from '../../random.ts';
import { ProgramSource } from './program.ts';
import { ProgramClient } from './program-client.ts';
import { findMismatch } from './replay.ts';
import { Transcript } from './transcript.ts';

const WATCHERS_PER_CLIENT = 4;

/** The programs of one run: where they come from, who runs them, and what they were told. */
export class Programs {
  readonly source: ProgramSource;
  readonly transcript = new Transcript();
  readonly #clients: ProgramClient[] = [];

  constructor(random: Random) {
    this.source = new ProgramSource(random);
  }

  addClient(name: string, stm: Stm): ProgramClient {
    const selectors = Array.from({ length: WATCHERS_PER_CLIENT }, () => this.source.nextSelector());
    const client = new ProgramClient(name, stm, this.transcript, selectors);
    this.#clients.push(client);
    return client;
  }

  audit(client: ProgramClient): void {
    client.audit(this.source.subjects.map(({ label }) => label));
  }

  findMismatch(): string | undefined {
    for (const client of this.#clients) client.closeSightings();
    return findMismatch(this.transcript);
  }
}
